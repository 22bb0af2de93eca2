// Package tshark has Wireshark read messages, for tests.
package tshark

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os/exec"
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
)

// Capture is messages without the layers under them. It is safe for concurrent use.
type Capture struct {
	mu      sync.Mutex
	records []byte
}

// Add adds a message, given Wireshark's name for its protocol.
func (c *Capture) Add(protocol string, message []byte) {
	record := trace.Frame{Protocol: protocol, Data: message}.PDU()
	size := uint32(len(record))
	header := [4]uint32{0, 0, size, size} // of a pcap record, with no time

	c.mu.Lock()
	defer c.mu.Unlock()
	c.records, _ = binary.Append(c.records, binary.LittleEndian, header)
	c.records = append(c.records, record...)
}

// The fields of a pcap file's header.
const (
	pcapMagic   = 0xa1b2c3d4
	pcapVersion = 4<<16 | 2 // 2.4
	snapLength  = 1 << 18
	upperPDU    = 252 // LINKTYPE_WIRESHARK_UPPER_PDU
)

// Read returns what tshark prints with the given arguments.
func (c *Capture) Read(arguments ...string) (string, error) {
	header, _ := binary.Append(nil, binary.LittleEndian, [6]uint32{pcapMagic, pcapVersion, 0, 0, snapLength, upperPDU})
	command := exec.Command("tshark", append([]string{"-n", "-r", "-"}, arguments...)...)

	c.mu.Lock()
	defer c.mu.Unlock()
	command.Stdin = bytes.NewReader(append(header, c.records...))
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("tshark: %w", err)
	}
	return string(out), nil
}

// faultFilter lets remarks pass: an empty Requested-Service-Unit draws one, but is what RFC 8506 asks for.
const faultFilter = `_ws.malformed || _ws.expert.severity == error || _ws.expert.group == "Malformed"` +
	` || diameter.avp.code.unknown || diameter.avp.invalid-len`

// Faults returns an error that shows the messages in which Wireshark finds anything malformed or unknown.
func (c *Capture) Faults() error {
	const mostShown = 1 << 14
	text, err := c.Read("-V", "-Y", faultFilter)
	if text != "" {
		return errors.New(text[:min(len(text), mostShown)])
	}
	return err
}
