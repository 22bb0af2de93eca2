package sim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// Ignore is the cause that stands for no response at all.
const Ignore gtp.Cause = 0

// SGW is a serving gateway, or on another interface a WLAN's gateway.
type SGW struct {
	Address   netip.Addr
	Interface mobile.Interface
	// Restarts is its restart counter, and Cause its answer to the gateway's requests.
	Restarts, Cause atomic.Uint32
	// RefuseNext is how many more of the requests to create a bearer it refuses.
	RefuseNext atomic.Int32

	control, user *net.UDPConn
	serial        atomic.Uint32

	mu        sync.Mutex
	waiting   map[gtp.Sequence]chan gtp.Message
	sessions  map[mobile.TEID]*Session
	responses map[gtp.Sequence][]byte
	requests  []gtp.Message
	signals   []gtp.UserMessage
	delivered map[mobile.TEID]mobile.Octets
	last      packet.Packet
	radio     *Radio
}

// Session is a connection as the S-GW knows it. Its own TEID for a bearer is Local plus the EBI.
type Session struct {
	Cause    gtp.Cause
	Response gtp.IEs
	Address  netip.Addr
	Prefix   netip.Prefix
	Local    mobile.TEID
	Control  mobile.TEID

	sgw     *SGW
	bearers map[mobile.EBI]mobile.TEID
}

// DefaultBearer is the EBI of every simulated connection.
const DefaultBearer mobile.EBI = 5

// NewSGW starts an S-GW at an address that its namespace has.
func NewSGW(namespace *lab.Namespace, address netip.Addr) (s *SGW, err error) {
	s = &SGW{
		Address: address, waiting: map[gtp.Sequence]chan gtp.Message{}, sessions: map[mobile.TEID]*Session{},
		responses: map[gtp.Sequence][]byte{}, delivered: map[mobile.TEID]mobile.Octets{},
	}
	s.Cause.Store(uint32(gtp.Accepted))
	if s.control, err = namespace.ListenUDP(netip.AddrPortFrom(address, gtp.ControlPort)); err != nil {
		return nil, err
	}
	if s.user, err = namespace.ListenUDP(netip.AddrPortFrom(address, gtp.UserPort)); err != nil {
		return nil, errors.Join(err, s.control.Close())
	}
	go s.read(s.control, s.takeControl)
	go s.read(s.user, s.takeUser)
	return s, nil
}

// Close closes the sockets.
func (s *SGW) Close() error { return errors.Join(s.control.Close(), s.user.Close()) }

func (s *SGW) read(socket *net.UDPConn, take func([]byte)) {
	for buffer := make([]byte, 1<<16); ; {
		size, err := socket.Read(buffer)
		if err != nil {
			return
		}
		s.mu.Lock()
		take(buffer[:size])
		s.mu.Unlock()
	}
}

// Sequence returns an unused sequence number.
func (s *SGW) Sequence() gtp.Sequence { return gtp.Sequence(s.serial.Add(1)) }

// Exchange sends a request until it is answered or the context ends.
func (s *SGW) Exchange(ctx context.Context, request []byte) (gtp.Message, error) {
	header, _ := gtp.Parse(request)
	responses := make(chan gtp.Message, 1)
	s.mu.Lock()
	s.waiting[header.Sequence] = responses
	s.mu.Unlock()
	for range 100 {
		s.SendControl(request)
		select {
		case response := <-responses:
			return response, nil
		case <-ctx.Done():
			return gtp.Message{}, ctx.Err()
		case <-time.After(200 * time.Millisecond):
		}
	}
	return gtp.Message{}, fmt.Errorf("no response to GTP-C message %d", header.Type)
}

// SendControl sends a datagram to the gateway's control port.
func (s *SGW) SendControl(datagram []byte) {
	_, _ = s.control.WriteToUDPAddrPort(datagram, s.gateway(gtp.ControlPort))
}

func (s *SGW) gateway(port uint16) netip.AddrPort {
	if s.Address.Is6() {
		return netip.AddrPortFrom(lab.GatewayAddress6, port)
	}
	return netip.AddrPortFrom(lab.GatewayAddress, port)
}

func (s *SGW) dialect() gtp.Dialect { return gtp.DialectOf(s.Interface) }

// Last returns the last packet that has come for a handset.
func (s *SGW) Last() packet.Packet {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

// SendUser sends a datagram to the gateway's user port.
func (s *SGW) SendUser(datagram []byte) {
	_, _ = s.user.WriteToUDPAddrPort(datagram, s.gateway(gtp.UserPort))
}

// Subscriber returns an ordinary request for a connection.
func Subscriber(imsi mobile.IMSI, apn mobile.APN) mobile.Connection {
	const network = "\x00\xf1\x10"
	return mobile.Connection{
		IMSI: imsi, MSISDN: "15550100", MEI: "0012345678901201", APN: apn, Bearer: DefaultBearer, Characteristics: "0400",
		QoS: mobile.QoS{Class: mobile.Class{QCI: 9, Priority: 9, Preemptable: true}}, AMBR: mobile.Rates{Up: 4e9, Down: 4e9},
		Access: mobile.Access{
			RAT: mobile.EUTRAN, Network: "00101", TimeZone: "\x00\x00", Location: mobile.Location{TAI: network + "\x00\x01", ECGI: network + "\x00\x00\x01\x00"},
		},
	}
}

// Request returns a new session and the Create Session Request for it.
func (s *SGW) Request(c mobile.Connection, changes ...func(*gtp.CreateSession)) (*Session, []byte) {
	sequence := s.Sequence()
	session := s.adopt(&Session{Local: mobile.TEID(sequence) << 4, bearers: map[mobile.EBI]mobile.TEID{}})
	request := gtp.CreateSession{
		Connection: c, Families: flow.IPv4, Options: gtp.Options{Present: true, DNS: true},
		Control: mobile.Tunnel{Address: s.Address, TEID: session.Local}, User: session.tunnel(c.Bearer),
	}
	request.Connection.Access.Interface = s.Interface
	for _, change := range changes {
		change(&request)
	}
	return session, request.Request(sequence, uint8(s.Restarts.Load()))
}

func (s *SGW) adopt(session *Session) *Session {
	s.mu.Lock()
	defer s.mu.Unlock()
	session.sgw, s.sessions[session.Local] = s, session
	return session
}

// Attach asks for a connection. A refusal is no error: it is the session's Cause.
func (s *SGW) Attach(ctx context.Context, c mobile.Connection, changes ...func(*gtp.CreateSession)) (*Session, error) {
	session, request := s.Request(c, changes...)
	_, err := s.Exchange(ctx, request)
	return session, err
}

// Requests returns the requests that the gateway has sent, with their repetitions.
func (s *SGW) Requests(kind gtp.Type) []gtp.Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.requests), func(m gtp.Message) bool { return m.Type != kind })
}

// Signals returns the GTP-U messages that carried no packet.
func (s *SGW) Signals() []gtp.UserMessage {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.signals)
}

// Delivered returns the inner octets that have come in the tunnels that a filter picks.
func (s *SGW) Delivered(picks func(mobile.TEID) bool) (octets mobile.Octets) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for teid, count := range s.delivered {
		if picks(teid) {
			octets += count
		}
	}
	return octets
}

func (s *SGW) takeUser(datagram []byte) {
	m, _ := gtp.ParseUser(datagram)
	if m.Type != gtp.GPDU {
		Tap("gtp", datagram)
		m.Payload = bytes.Clone(m.Payload)
		s.signals = append(s.signals[max(0, len(s.signals)-100):], m)
		return
	}
	if s.last, _ = packet.Parse(bytes.Clone(m.Payload)); s.last.Source != packet.Router { // which is not traffic
		s.delivered[m.TEID] += mobile.Octets(len(m.Payload))
	}
	if s.radio != nil {
		_, _ = s.radio.device.Write(m.Payload)
	}
}

func (s *SGW) takeControl(datagram []byte) {
	Tap("gtpv2", datagram)
	m, _ := gtp.Parse(bytes.Clone(datagram))
	session, cause := s.sessions[m.TEID], gtp.Cause(s.Cause.Load())
	switch m.Type {
	case gtp.EchoRequest:
		if cause != Ignore {
			s.SendControl(gtp.Echo(gtp.EchoResponse, m.Sequence, uint8(s.Restarts.Load())))
		}
	case gtp.CreateBearerRequest, gtp.UpdateBearerRequest, gtp.DeleteBearerRequest:
		if s.requests = append(s.requests, m); cause != Ignore && session != nil {
			if s.responses[m.Sequence] == nil {
				s.responses[m.Sequence] = session.obey(m, cause)
			}
			s.SendControl(s.responses[m.Sequence])
		}
	default:
		if m.Type == gtp.CreateSessionResponse && session != nil && session.Cause == 0 {
			session.Cause, session.Response, session.Address, session.Prefix = m.IEs.Cause(), m.IEs, m.IEs.Addresses().Address, m.IEs.Addresses().Prefix
			if session.Control = m.IEs.Tunnel(gtp.FTEID.Instance(1)).TEID; session.Cause.IsAcceptance() {
				context := m.IEs.Find(gtp.BearerContext)
				session.bearers[context.EBI()] = context.Tunnel(s.dialect().Given).TEID
			}
		}
		if responses := s.waiting[m.Sequence]; responses != nil {
			delete(s.waiting, m.Sequence)
			responses <- m
		}
	}
}
