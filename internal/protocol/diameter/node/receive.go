package node

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// read returns the next message, which is valid until the next call. With a
// *diameter.Fault it returns the header alone, and the stream is lost.
func (l *link) read() (diameter.Message, error) {
	_, _ = l.reader.Discard(l.consumed)
	if _, err := l.reader.Peek(1); err != nil {
		return nil, err
	}
	header, err := l.peek(diameter.HeaderSize)
	if err != nil {
		return nil, err
	}
	switch l.consumed = header.Length(); {
	case header[0] != 1:
		return header, &diameter.Fault{Result: diameter.UnsupportedVersion, Reason: "not Diameter version 1"}
	case l.consumed < diameter.HeaderSize || l.consumed%4 != 0 || l.consumed > l.node.config.MaxMessage:
		return header, &diameter.Fault{Result: diameter.InvalidMessageLength, Reason: fmt.Sprintf("a message claims %d octets", l.consumed)}
	}
	return l.peek(l.consumed)
}

// peek waits for the rest of a message, but not for ever. A handshake has a deadline of its own.
func (l *link) peek(size int) (diameter.Message, error) {
	if l.reader.Buffered() < size && l.peer != nil {
		_ = l.conn.SetReadDeadline(time.Now().Add(l.node.config.Patience))
		defer func() { _ = l.conn.SetReadDeadline(time.Time{}) }()
	}
	return l.reader.Peek(size)
}

var errDisconnected = errors.New("orderly disconnect")

func (l *link) receive() error {
	for {
		m, err := l.read()
		if err != nil {
			if fault, isFault := errors.AsType[*diameter.Fault](err); isFault && m.Header().Flags&diameter.IsRequest != 0 {
				l.answer(m, fault.AVPs())
			}
			return err
		}
		if l.tap(m, false); !l.heard.Load() {
			l.heard.Store(true)
		}
		switch header := m.Header(); {
		case header.Flags&diameter.IsRequest == 0 && header.Command == diameter.DisconnectPeer:
			return errDisconnected
		case header.Flags&diameter.IsRequest == 0:
			l.match(m)
		case header.Command == diameter.DisconnectPeer:
			l.answer(m, diameter.Success.Body())
			return errDisconnected
		case header.Command == diameter.DeviceWatchdog:
			l.answer(m, cmp.Or(m.AVPs().Check(), &diameter.Fault{Result: diameter.Success}).AVPs())
		case header.Command == diameter.CapabilitiesExchange:
			l.answer(m, l.capabilities(new(diameter.Builder).Result(diameter.Success)).AVPs())
		default:
			l.node.dispatch(diameter.Request{Message: m, Link: l}, l.node.servers[header.Application])
		}
	}
}

func (l *link) answer(request diameter.Message, body diameter.AVPs) {
	diameter.Request{Message: request, Link: l}.Caller().Reply(l.node.config.Identity, body)
}

// match hands an answer to whoever asked, and drops one that nobody asked for.
func (l *link) match(answer diameter.Message) {
	l.mu.Lock()
	c, asked := l.unanswered.take(answer.Header())
	l.mu.Unlock()
	if asked {
		c.client.Answered(c.request, answer)
	}
}
