package trace

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
)

// Frames are written as Wireshark's exported PDUs: tags that name the protocol and the two ends, then the data.
const (
	upperPDU = 252

	tagProtocol   = 12
	tagIPv4Source = 20 // each destination's tag is its source's plus one
	tagIPv6Source = 22
	tagPortType   = 24
	tagSourcePort = 25

	tcpPorts, udpPorts = 2, 3
)

// PDU returns the frame as the link type 252 has it.
func (f Frame) PDU() (b []byte) {
	tag := func(number int, value []byte) {
		value = append(value, make([]byte, -len(value)&3)...)
		b = append(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, uint16(number)), uint16(len(value))), value...)
	}
	if tag(tagProtocol, []byte(f.Protocol)); f.From.IsValid() && f.To.IsValid() {
		kind := byte(udpPorts)
		if f.Protocol == "diameter" {
			kind = tcpPorts
		}
		tag(tagPortType, []byte{3: kind})
		for i, end := range []netip.AddrPort{f.From, f.To} {
			tag(map[bool]int{true: tagIPv4Source, false: tagIPv6Source}[end.Addr().Is4()]+i, end.Addr().AsSlice())
			tag(tagSourcePort+i, binary.BigEndian.AppendUint32(nil, uint32(end.Port())))
		}
	}
	tag(0, nil)
	return append(b, f.Data...)
}

// Stream writes the capture as pcapng until the context ends, and flushes whenever it has caught up.
// Frames that were lost show in the interface's statistics.
func (c *Capture) Stream(ctx context.Context, w io.Writer, flush func() error) error {
	file, err := pcapgo.NewNgWriterInterface(w, pcapgo.NgInterface{Name: "tollgate", Description: "IMSI " + string(c.IMSI), LinkType: upperPDU, TimestampResolution: 9},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "Tollgate"}})
	for told := uint64(0); err == nil; {
		if len(c.frames) == 0 {
			if lost := c.lost.Load(); lost != told {
				told, err = lost, file.WriteInterfaceStats(0, pcapgo.NgInterfaceStatistics{LastUpdate: time.Now(), PacketsReceived: pcapgo.NgNoValue64, PacketsDropped: lost})
			}
			if err := cmp.Or(err, file.Flush(), flush()); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return file.Flush()
		case f := <-c.frames:
			pdu := f.PDU()
			err = file.WritePacket(gopacket.CaptureInfo{Timestamp: f.at, CaptureLength: len(pdu), Length: len(pdu)}, pdu)
		}
	}
	return err
}

// Copy copies a stream block by block, so that a file that is interrupted ends with a whole one.
// It returns how many frames there were, and how many the stream says were lost.
func Copy(w io.Writer, stream io.Reader) (frames int, lost uint64, err error) {
	const packetBlock, statisticsBlock, largest = 6, 5, 32 << 20
	for head := make([]byte, 8); ; {
		if _, err := io.ReadFull(stream, head); err != nil {
			return frames, lost, err
		}
		size := binary.LittleEndian.Uint32(head[4:])
		if size < 12 || size > largest {
			return frames, lost, errors.New("the stream is not pcapng")
		}
		block := slices.Concat(head[:8], make([]byte, size-8))
		if _, err = io.ReadFull(stream, block[8:]); err == nil {
			_, err = w.Write(block)
		}
		switch kind := binary.LittleEndian.Uint32(head); {
		case err != nil:
			return frames, lost, err
		case kind == packetBlock:
			frames++
		case kind == statisticsBlock && size >= 36: // its one option is the count
			lost = binary.LittleEndian.Uint64(block[24:])
		}
	}
}
