package trace

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
)

// Stream writes the capture as pcapng until the context ends, and flushes whenever it has caught up.
// Frames that were lost show in the interface's statistics.
func (c *Capture) Stream(ctx context.Context, w io.Writer, flush func() error) error {
	const nanoseconds = 9 // as a negative power of ten
	file, err := pcapgo.NewNgWriterInterface(w,
		pcapgo.NgInterface{
			Name:                "tollgate",
			Description:         "IMSI " + string(c.IMSI),
			LinkType:            linkTypeUpperPDU,
			TimestampResolution: nanoseconds,
		},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "Tollgate"}},
	)
	if err != nil {
		return err
	}

	out := streamWriter{file: file, flush: flush}
	for {
		if len(c.frames) == 0 {
			if err := out.caughtUp(c.lost.Load()); err != nil {
				return err
			}
		}

		select {
		case <-ctx.Done():
			return file.Flush()
		case f := <-c.frames:
			if err := out.writeFrame(f); err != nil {
				return err
			}
		}
	}
}

type streamWriter struct {
	file         *pcapgo.NgWriter
	flush        func() error // of what lies below the file
	reportedLost uint64
}

func (w *streamWriter) writeFrame(f Frame) error {
	pdu := f.PDU()
	return w.file.WritePacket(gopacket.CaptureInfo{Timestamp: f.Time, CaptureLength: len(pdu), Length: len(pdu)}, pdu)
}

// caughtUp writes the count of lost frames if it has grown, and flushes.
func (w *streamWriter) caughtUp(lost uint64) error {
	if lost != w.reportedLost {
		w.reportedLost = lost
		statistics := pcapgo.NgInterfaceStatistics{
			LastUpdate:      time.Now(),
			PacketsReceived: pcapgo.NgNoValue64,
			PacketsDropped:  lost,
		}
		if err := w.file.WriteInterfaceStats(0, statistics); err != nil {
			return err
		}
	}

	if err := w.file.Flush(); err != nil {
		return err
	}
	return w.flush()
}

// The layout of pcapng blocks as Stream writes them, which is little-endian.
const (
	blockHeaderSize  = 8 // its type and its length
	blockTrailerSize = 4 // its length again
	maxBlockSize     = 32 << 20

	enhancedPacketBlock = 6
	timestampOffset     = 12 // the upper half, and then the lower
	capturedSizeOffset  = 20
	packetDataOffset    = 28

	interfaceStatisticsBlock = 5
	lostCountOffset          = 24 // the value of its one option
	minStatisticsSize        = lostCountOffset + 8 + blockTrailerSize
)

var errNotPcapng = errors.New("the stream is not pcapng")

// Counts are how many frames a stream has had, and how many it says were lost.
type Counts struct {
	Frames int
	Lost   uint64
}

// Copy copies what Stream has written block by block, so that a file that is interrupted ends with a whole one.
// Unless onFrame is nil, it is called with each frame as it comes. At the stream's end the error is io.EOF.
func Copy(w io.Writer, stream io.Reader, onFrame func(Frame) error) (Counts, error) {
	var counts Counts
	for {
		block, err := readBlock(stream)
		if err != nil {
			return counts, err
		}
		if _, err := w.Write(block); err != nil {
			return counts, err
		}

		switch binary.LittleEndian.Uint32(block) {
		case enhancedPacketBlock:
			counts.Frames++
			if err := deliverFrame(block, onFrame); err != nil {
				return counts, err
			}
		case interfaceStatisticsBlock:
			if len(block) >= minStatisticsSize {
				counts.Lost = binary.LittleEndian.Uint64(block[lostCountOffset:])
			}
		}
	}
}

func readBlock(stream io.Reader) ([]byte, error) {
	var header [blockHeaderSize]byte
	if _, err := io.ReadFull(stream, header[:]); err != nil {
		return nil, err
	}
	size := binary.LittleEndian.Uint32(header[4:])
	if size < blockHeaderSize+blockTrailerSize || size > maxBlockSize {
		return nil, errNotPcapng
	}

	block := make([]byte, size)
	copy(block, header[:])
	_, err := io.ReadFull(stream, block[blockHeaderSize:])
	return block, err
}

// deliverFrame gives onFrame, if there is one, the frame of an Enhanced Packet Block.
func deliverFrame(block []byte, onFrame func(Frame) error) error {
	if onFrame == nil {
		return nil
	}
	if len(block) < packetDataOffset {
		return errNotPcapng
	}
	data := block[packetDataOffset:]
	size := int(binary.LittleEndian.Uint32(block[capturedSizeOffset:]))
	if size > len(data) {
		return errNotPcapng
	}

	f, err := parsePDU(data[:size])
	if err != nil {
		return err
	}
	upper := int64(binary.LittleEndian.Uint32(block[timestampOffset:]))
	lower := int64(binary.LittleEndian.Uint32(block[timestampOffset+4:]))
	f.Time = time.Unix(0, upper<<32|lower)
	return onFrame(f)
}
