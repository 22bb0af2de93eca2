package sim

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// Peer is a Diameter node with one connection at a time. It shares only the codec with the product's.
type Peer struct {
	diameter.Identity
	Address      string
	Remote       diameter.Identity // of the node that answered its CER
	Applications []diameter.Application
	Product      string        // its Product-Name
	Profile      string        // what a configuration is to say of it under that key, if anything
	Delay        time.Duration // from handling an application's request to answering it; set before it connects
	serial       atomic.Uint32

	mu       sync.Mutex // guards what follows
	handle   func(diameter.Message) diameter.AVPs
	listener net.Listener
	conn     net.Conn
	requests []diameter.Message
	waiting  map[uint32]chan diameter.Message
}

// NewPeer returns a node that answers every request with success.
func NewPeer(host diameter.Host, applications ...diameter.Application) *Peer {
	p := &Peer{
		Identity:     diameter.Identity{Host: host, Realm: host.Realm()},
		Applications: applications,
		Product:      "simulator",
		waiting:      map[uint32]chan diameter.Message{},
	}
	p.Handle(func(diameter.Message) diameter.AVPs { return diameter.Success.Body() })
	return p
}

// Handle sets what gives the body of each answer, or nil for silence. Requests are handled one at a time.
func (p *Peer) Handle(handle func(diameter.Message) diameter.AVPs) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.handle = handle
}

// The profiles of an OCS that detects duplicates, and of one that does not.
const (
	DetectsDuplicates = "{detects_duplicates: true}"
	DebitsDuplicates  = "{detects_duplicates: false}"
)

// Entry returns the peer's entry for diameter.peers.
func (p *Peer) Entry() string {
	if p.Profile == "" {
		return fmt.Sprintf("{host: %s, address: %q}", p.Host, p.Address)
	}
	return fmt.Sprintf("{host: %s, address: %q, profile: %s}", p.Host, p.Address, p.Profile)
}

// Listen takes connections at the peer's address.
func (p *Peer) Listen(namespace *lab.Namespace) error {
	listener, err := namespace.Listen(p.Address)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.listener = listener
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			p.adopt(conn)
		}
	}()
	return nil
}

// ExchangeCapabilities sends a CER on a connection that the caller has made, and returns the result.
func (p *Peer) ExchangeCapabilities(ctx context.Context, conn net.Conn) (diameter.Result, error) {
	p.adopt(conn)
	request := p.Begin(diameter.CapabilitiesExchange, diameter.Base, "").Raw(p.Capabilities()).Message()
	answer, err := p.Exchange(ctx, request)
	if err != nil {
		return 0, err
	}
	p.Remote = answer.Origin()
	return answer.Result(), nil
}

// Close stops listening and drops the connection. The peer can listen again.
func (p *Peer) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, closer := range []io.Closer{p.listener, p.conn} {
		if closer != nil {
			_ = closer.Close()
		}
	}
	return nil
}

// Capabilities returns what the peer announces.
func (p *Peer) Capabilities() diameter.AVPs {
	b := new(diameter.Builder)
	b.Address(avp.HostIPAddress, netip.AddrFrom4([4]byte{127, 0, 0, 1}))
	b.Uint32(avp.VendorID, 0)
	b.Text(avp.ProductName, p.Product)
	for _, application := range p.Applications {
		b.Uint32(avp.AuthApplicationID, uint32(application))
	}
	return b.AVPs()
}

// adopt makes a connection the current one, and reads it until it fails.
func (p *Peer) adopt(conn net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conn = conn
	go func() {
		defer conn.Close()
		stream := bufio.NewReader(conn)
		for {
			m, err := ReadMessage(stream)
			if err != nil {
				return
			}
			Tap("diameter", m)
			if m.Header().Flags&diameter.IsRequest != 0 {
				p.handleRequest(conn, m)
			} else {
				p.handleAnswer(m)
			}
		}
	}()
}

func (p *Peer) handleAnswer(m diameter.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case p.waiting[m.Header().HopByHop] <- m:
	default: // nobody waits for it
	}
}

func (p *Peer) handleRequest(conn net.Conn, m diameter.Message) {
	p.mu.Lock()
	handle := p.handle
	p.requests = append(p.requests, m)
	p.mu.Unlock()

	body := diameter.Success.Body()
	switch header := m.Header(); {
	case header.Command == diameter.CapabilitiesExchange:
		body = append(body, p.Capabilities()...)
	case header.Application != diameter.Base:
		body = handle(m)
	}
	if body == nil {
		return
	}

	answer := diameter.Request{Message: m}.Caller().Answer(p.Identity, body)
	send := func() { _, _ = conn.Write(answer) }
	if p.Delay > 0 && m.Header().Application != diameter.Base {
		time.AfterFunc(p.Delay, send)
		return
	}
	send()
}

// ReadMessage reads one Diameter message.
func ReadMessage(stream *bufio.Reader) (diameter.Message, error) {
	header, err := stream.Peek(diameter.HeaderSize)
	if err != nil {
		return nil, err
	}
	m := make(diameter.Message, max(diameter.Message(header).Length(), diameter.HeaderSize))
	_, err = io.ReadFull(stream, m)
	return m, err
}

// Write sends bytes as they are.
func (p *Peer) Write(b []byte) error {
	p.mu.Lock()
	conn := p.conn
	p.mu.Unlock()
	_, err := conn.Write(b)
	return err
}

// Begin starts a request.
func (p *Peer) Begin(
	command diameter.Command, application diameter.Application, session diameter.SessionID,
) *diameter.Builder {
	id := p.serial.Add(1)
	header := diameter.Header{
		Flags:       diameter.IsRequest,
		Command:     command,
		Application: application,
		HopByHop:    id,
		EndToEnd:    id,
	}
	if session != "" {
		header.Flags |= diameter.IsProxiable
	}
	b := diameter.Begin(header, 256).Text(avp.SessionID, string(session)).Origin(p.Identity)
	if session != "" {
		b.Uint32(avp.AuthApplicationID, uint32(application)).Text(avp.DestinationRealm, Realm)
	}
	return b
}

// Exchange sends a request and waits for its answer.
func (p *Peer) Exchange(ctx context.Context, request diameter.Message) (diameter.Message, error) {
	answers, err := p.ExchangeAll(ctx, request)
	if err != nil {
		return nil, err
	}
	return answers[0], nil
}

// ExchangeAll sends requests in one write, and waits for their answers.
func (p *Peer) ExchangeAll(ctx context.Context, requests ...diameter.Message) (answers []diameter.Message, err error) {
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	awaited := make([]chan diameter.Message, len(requests))
	p.mu.Lock()
	for i, request := range requests {
		awaited[i] = make(chan diameter.Message, 1)
		p.waiting[request.Header().HopByHop] = awaited[i]
	}
	p.mu.Unlock()
	if err := p.Write(slices.Concat(requests...)); err != nil {
		return nil, err
	}
	for _, arrival := range awaited {
		select {
		case answer := <-arrival:
			answers = append(answers, answer)
		case <-ctx.Done():
			return nil, fmt.Errorf("%s got no answer: %w", p.Host, ctx.Err())
		}
	}
	return answers, nil
}

// Requests returns the requests with a command that have come.
func (p *Peer) Requests(command diameter.Command) []diameter.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.requests), func(m diameter.Message) bool {
		return m.Header().Command != command
	})
}
