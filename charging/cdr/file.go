package cdr

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

// The file name extensions.
const (
	berExtension  = ".cdr"
	jsonExtension = ".jsonl"
)

// closure is why a file was closed (TS 32.297, 6.1.1).
type closure uint8

const (
	closedNormally closure = 0
	closedByTime   closure = 2
	closedByCount  closure = 3
)

type fileHeader struct {
	FileLength, HeaderLength  uint32
	HighRelease, LowRelease   uint8
	Opened, LastAppended      uint32
	Records, Sequence         uint32
	Closure                   closure
	Node                      [20]byte
	Lost                      uint8
	FilterLength, ExtraLength uint16
}

const (
	release     = 6<<5 | 15 // TS 32.298 version 9.15
	berFor32251 = 1<<5 | 7
)

func fileStamp(t time.Time) uint32 {
	const ahead = 1 << 11 // of UTC, by nothing
	return uint32(t.Month())<<28 | uint32(t.Day())<<23 | uint32(t.Hour())<<18 | uint32(t.Minute())<<12 | ahead
}

func (r *Record) closed() time.Time {
	return r.Opened.Add(time.Duration(r.Seconds) * time.Second).UTC()
}

func berFile(records []*Record, sequence uint32, why closure) ([]byte, error) {
	header := fileHeader{
		HeaderLength: uint32(binary.Size(fileHeader{})), HighRelease: release, LowRelease: release,
		Opened: fileStamp(records[0].closed()), LastAppended: fileStamp(records[len(records)-1].closed()),
		Records: uint32(len(records)), Sequence: sequence, Closure: why, Node: [20]byte{0xff, 0xff, 0xff, 0xff},
	}
	address := records[0].Gateway.As16()
	copy(header.Node[4:], address[:])
	file := make([]byte, header.HeaderLength)
	for _, record := range records {
		encoded, err := record.BER()
		if err != nil {
			return nil, err
		}
		file = append(append(binary.BigEndian.AppendUint16(file, uint16(len(encoded))), release, berFor32251), encoded...)
	}
	header.FileLength = uint32(len(file))
	_, err := binary.Encode(file, binary.BigEndian, header)
	return file, err
}

func jsonFile(records []*Record) ([]byte, error) {
	var file bytes.Buffer
	err := WriteJSON(&file, records)
	return file.Bytes(), err
}

// WriteJSON writes a line for each record.
func WriteJSON(w io.Writer, records []*Record) error {
	lines := json.NewEncoder(w)
	for _, record := range records {
		if err := lines.Encode(record); err != nil {
			return err
		}
	}
	return nil
}

// ReadFile returns the records of a file in either format.
func ReadFile(path string) ([]*Record, error) {
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	records, err := parseFile(file)
	if err != nil {
		return nil, fmt.Errorf("%s, record %d: %w", path, len(records)+1, err)
	}
	return records, nil
}

func parseFile(file []byte) (records []*Record, err error) {
	if bytes.HasPrefix(file, []byte("{")) {
		records, err = parseJSON(file)
	} else {
		records, err = parseBERFile(file)
	}
	if i := slices.IndexFunc(records, func(r *Record) bool { return r.Version != Version }); i >= 0 {
		return records[:i], fmt.Errorf("it has format %d, and this Tollgate reads format %d", records[i].Version, Version)
	}
	return records, err
}

func parseJSON(file []byte) (records []*Record, err error) {
	for lines := json.NewDecoder(bytes.NewReader(file)); lines.More(); {
		record := new(Record)
		if err := lines.Decode(record); err != nil {
			return records, err
		}
		records = append(records, record)
	}
	return records, nil
}

func parseBERFile(file []byte) (records []*Record, err error) {
	var header fileHeader
	if _, err := binary.Decode(file, binary.BigEndian, &header); err != nil || int(header.FileLength) != len(file) || header.HeaderLength > header.FileLength {
		return nil, errors.New("it is not a whole CDR file")
	}
	rest := file[header.HeaderLength:]
	for len(rest) >= 4 && len(rest) >= 4+int(binary.BigEndian.Uint16(rest)) {
		end := 4 + int(binary.BigEndian.Uint16(rest))
		record, err := parseBER(rest[4:end])
		if err != nil {
			return records, err
		}
		records, rest = append(records, record), rest[end:]
	}
	if len(rest) > 0 || len(records) != int(header.Records) {
		return records, fmt.Errorf("the header promises %d whole records", header.Records)
	}
	return records, nil
}
