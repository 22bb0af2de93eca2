package pgwcdr

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"
)

// ClosureReason is why a file was closed (TS 32.297, 6.1.1).
type ClosureReason uint8

// The reasons in use.
const (
	ClosedNormally ClosureReason = 0
	ClosedByTime   ClosureReason = 2
	ClosedByCount  ClosureReason = 3
)

// fileHeader is the header of a CDR file (TS 32.297, 6.1.1), as encoding/binary lays it out.
type fileHeader struct {
	FileLength      uint32
	HeaderLength    uint32
	HighRelease     uint8
	LowRelease      uint8
	Opened          uint32
	LastAppended    uint32
	Records         uint32
	Sequence        uint32
	Closure         ClosureReason
	NodePadding     [4]byte
	NodeAddress     [16]byte
	Lost            uint8
	FilterLength    uint16
	ExtensionLength uint16
}

// Each record follows a header of its own: its length in two octets, its release, and its format.
const (
	recordHeaderLength = 4
	recordRelease      = 6<<5 | 15 // TS 32.298 version 9.15
	recordFormat       = 1<<5 | 7  // BER, for TS 32.251
)

// fileTimestamp packs a time in UTC as a file header has it.
func fileTimestamp(t time.Time) uint32 {
	const positiveOffset = 1 << 11 // the sign of the offset from UTC, which is zero
	date := uint32(t.Month())<<28 | uint32(t.Day())<<23
	clock := uint32(t.Hour())<<18 | uint32(t.Minute())<<12
	return date | clock | positiveOffset
}

// EncodeBERFile returns a CDR file. There must be at least one record.
func EncodeBERFile(records []*Record, sequence uint32, reason ClosureReason) ([]byte, error) {
	first, last := records[0], records[len(records)-1]
	header := fileHeader{
		HeaderLength: uint32(binary.Size(fileHeader{})),
		HighRelease:  recordRelease,
		LowRelease:   recordRelease,
		Opened:       fileTimestamp(first.closedAt()),
		LastAppended: fileTimestamp(last.closedAt()),
		Records:      uint32(len(records)),
		Sequence:     sequence,
		Closure:      reason,
		NodePadding:  [4]byte{0xff, 0xff, 0xff, 0xff},
		NodeAddress:  first.Gateway.As16(),
	}

	file := make([]byte, header.HeaderLength)
	for _, record := range records {
		encoded, err := encodeBER(record)
		if err != nil {
			return nil, err
		}
		file = binary.BigEndian.AppendUint16(file, uint16(len(encoded)))
		file = append(file, recordRelease, recordFormat)
		file = append(file, encoded...)
	}

	header.FileLength = uint32(len(file))
	_, err := binary.Encode(file, binary.BigEndian, header)
	return file, err
}

// EncodeJSONFile returns a file with a line for each record.
func EncodeJSONFile(records []*Record) ([]byte, error) {
	var file bytes.Buffer
	err := WriteJSON(&file, records)
	return file.Bytes(), err
}

// WriteJSON writes a line for each record.
func WriteJSON(w io.Writer, records []*Record) error {
	encoder := json.NewEncoder(w)
	for _, record := range records {
		if err := encoder.Encode(record); err != nil {
			return err
		}
	}
	return nil
}

// DecodeFile reads a file in either format. With an error, it returns the records that precede the fault.
func DecodeFile(file []byte) ([]*Record, error) {
	decode := decodeBERFile
	if bytes.HasPrefix(file, []byte("{")) {
		decode = decodeJSONFile
	}
	records, err := decode(file)

	for i, r := range records {
		if r.Version < 1 || r.Version > Version {
			return records[:i], fmt.Errorf("it has format %d, and this Tollgate reads 1 to %d", r.Version, Version)
		}
	}
	return records, err
}

func decodeJSONFile(file []byte) ([]*Record, error) {
	var records []*Record
	decoder := json.NewDecoder(bytes.NewReader(file))
	for decoder.More() {
		record := new(Record)
		if err := decoder.Decode(record); err != nil {
			return records, err
		}
		records = append(records, record)
	}
	return records, nil
}

func decodeBERFile(file []byte) ([]*Record, error) {
	var header fileHeader
	_, err := binary.Decode(file, binary.BigEndian, &header)
	if err != nil || int(header.FileLength) != len(file) || header.HeaderLength > header.FileLength {
		return nil, errors.New("it is not a whole CDR file")
	}

	var records []*Record
	rest := file[header.HeaderLength:]
	for len(rest) >= recordHeaderLength {
		end := recordHeaderLength + int(binary.BigEndian.Uint16(rest))
		if end > len(rest) {
			break
		}
		record, err := decodeBER(rest[recordHeaderLength:end])
		if err != nil {
			return records, err
		}
		records = append(records, record)
		rest = rest[end:]
	}

	if len(rest) > 0 || len(records) != int(header.Records) {
		return records, fmt.Errorf("the header promises %d whole records", header.Records)
	}
	return records, nil
}
