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
	c.mu.Lock()
	defer c.mu.Unlock()
	c.records, _ = binary.Append(c.records, binary.LittleEndian, [4]uint32{0, 0, uint32(len(record)), uint32(len(record))})
	c.records = append(c.records, record...)
}

// Read returns what tshark prints with the given arguments.
func (c *Capture) Read(arguments ...string) (string, error) {
	const upperPDU = 252
	header, _ := binary.Append(nil, binary.LittleEndian, [6]uint32{0xa1b2c3d4, 4<<16 | 2, 0, 0, 1 << 18, upperPDU})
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

// Faults returns an error that shows the messages in which Wireshark finds anything malformed or unknown.
func (c *Capture) Faults() error {
	// An empty Requested-Service-Unit draws a remark about its emptiness, but is what RFC 8506 asks for.
	text, err := c.Read("-V", "-Y", `_ws.malformed || _ws.expert.severity == error || diameter.avp.code.unknown || diameter.avp.invalid-len || _ws.expert.group == "Malformed"`)
	if text != "" {
		return errors.New(text[:min(len(text), 1<<14)])
	}
	return err
}
