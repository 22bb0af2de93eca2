package radius

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	layeh "layeh.com/radius"
	"layeh.com/radius/rfc2865"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// The tests spell out the RFCs' attribute numbers.

const secret = "shared secret"

var connection = mobile.Connection{
	IMSI:       "001010000000001",
	MSISDN:     "15550100",
	APN:        "internet",
	Gateway:    netip.MustParseAddr("192.0.2.1"),
	ChargingID: 0xabc,
	Started:    1_000_000,
	Access:     mobile.Access{RAT: mobile.EUTRAN, Network: "00101"},
}

// server is a RADIUS server on the loopback that gives every request the same response.
type server struct {
	address  config.Endpoint
	requests chan *layeh.Packet
}

func newServer(t *testing.T, code layeh.Code, attributes ...*layeh.AVP) *server {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })

	s := &server{address: config.Endpoint(conn.LocalAddr().String()), requests: make(chan *layeh.Packet, 100)}
	go func() {
		for {
			datagram := make([]byte, layeh.MaxPacketLength)
			size, from, err := conn.ReadFrom(datagram)
			if err != nil {
				return
			}
			request, err := layeh.Parse(datagram[:size], []byte(secret))
			if err != nil {
				continue
			}
			s.requests <- request

			response := request.Response(code)
			response.Attributes = attributes
			encoded, _ := response.Encode()
			_, _ = conn.WriteTo(encoded, from)
		}
	}()
	return s
}

// brokenServer is an endpoint that fails at once, with nothing sent.
const brokenServer = config.Endpoint("no port")

func settingsFor(servers ...config.Endpoint) *config.RADIUS {
	return &config.RADIUS{
		Authentication: servers,
		Accounting:     servers,
		Secret:         secret,
		Password:       "default password",
		Timeout:        time.Minute,
	}
}

func integer(n uint32) string { return string(binary.BigEndian.AppendUint32(nil, n)) }

func expectAttributes(t *testing.T, p *layeh.Packet, want map[layeh.Type]string) {
	t.Helper()
	for kind, value := range want {
		if got := string(p.Get(kind)); got != value {
			t.Errorf("attribute %d is %q, want %q", kind, got, value)
		}
	}
}

func TestAnAccessRequestDescribesTheConnectionAndIsSigned(t *testing.T) {
	s := newServer(t, layeh.CodeAccessAccept)
	accept, err := Authenticate(settingsFor(s.address), "pgw.test", &connection, gtp.Credentials{})
	if err != nil || accept.UserName != "001010000000001" {
		t.Fatalf("got %+v, %v", accept, err)
	}

	request := <-s.requests
	expectAttributes(t, request, map[layeh.Type]string{
		1: "001010000000001", 6: integer(2), 7: integer(7), 8: "", 30: "internet", 31: "15550100", 32: "pgw.test",
	})
	if password := rfc2865.UserPassword_GetString(request); password != "default password" {
		t.Errorf("the password is %q", password)
	}

	var vendor []string
	for _, a := range request.Attributes {
		if a.Type == 26 {
			vendor = append(vendor, strings.TrimPrefix(string(a.Attribute), integer(10415)))
		}
	}
	if want := []string{"\x01\x11001010000000001", "\x12\x0700101", "\x15\x03\x06"}; !slices.Equal(vendor, want) {
		t.Errorf("the 3GPP's attributes are %q, want %q", vendor, want)
	}

	authenticator := request.Attributes[0]
	signature := bytes.Clone(authenticator.Attribute)
	clear(authenticator.Attribute)
	unsigned, _ := request.MarshalBinary()
	mac := hmac.New(md5.New, []byte(secret))
	mac.Write(unsigned)
	if authenticator.Type != 80 || !bytes.Equal(signature, mac.Sum(nil)) {
		t.Error("the first attribute is not the right Message-Authenticator")
	}
}

func TestTheUEsOwnCredentialsArePassedOn(t *testing.T) {
	s := newServer(t, layeh.CodeAccessAccept)
	logins := []gtp.Credentials{
		{Protocol: gtp.PAP, Name: "alice", Password: []byte("hers")},
		{Protocol: gtp.CHAP, Name: "bob", ID: 7, Password: []byte("response"), Challenge: []byte("challenge")},
	}
	for _, login := range logins {
		if _, err := Authenticate(settingsFor(s.address), "pgw.test", &connection, login); err != nil {
			t.Fatal(err)
		}
	}

	pap := <-s.requests
	name, password := string(pap.Get(1)), rfc2865.UserPassword_GetString(pap)
	if name != "alice" || password != "hers" {
		t.Errorf("PAP gave %q and %q", name, password)
	}
	chap := <-s.requests
	expectAttributes(t, chap, map[layeh.Type]string{1: "bob", 2: "", 3: "\x07response", 60: "challenge"})
}

func TestAnAccessAcceptGivesAddressesANameAndAClass(t *testing.T) {
	s := newServer(t, layeh.CodeAccessAccept,
		&layeh.AVP{Type: 1, Attribute: []byte("account 7")},
		&layeh.AVP{Type: 25, Attribute: []byte("gold")},
		&layeh.AVP{Type: 8, Attribute: []byte{10, 9, 0, 7}},
		&layeh.AVP{Type: 97, Attribute: []byte{0, 64, 0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 7}},
	)

	accept, err := Authenticate(settingsFor(brokenServer, s.address), "pgw.test", &connection, gtp.Credentials{})
	if err != nil || accept.UserName != "account 7" || string(accept.Class) != "gold" {
		t.Errorf("got %+v, %v", accept, err)
	}
	if accept.Address.String() != "10.9.0.7" || accept.Prefix.String() != "2001:db8:0:7::/64" {
		t.Errorf("the addresses are %v and %v", accept.Address, accept.Prefix)
	}
}

func TestTheServerMayLeaveTheAddressToTheGateway(t *testing.T) {
	s := newServer(t, layeh.CodeAccessAccept, &layeh.AVP{Type: 8, Attribute: []byte{255, 255, 255, 254}})
	accept, err := Authenticate(settingsFor(s.address), "pgw.test", &connection, gtp.Credentials{})
	if err != nil || accept.Address.IsValid() {
		t.Errorf("got %v, %v", accept.Address, err)
	}
}

func TestARefusalIsToldFromAFailure(t *testing.T) {
	s := newServer(t, layeh.CodeAccessReject)
	_, err := Authenticate(settingsFor(s.address), "pgw.test", &connection, gtp.Credentials{})
	if !errors.Is(err, ErrRejected) {
		t.Errorf("an Access-Reject: %v", err)
	}

	tooLong := gtp.Credentials{Protocol: gtp.PAP, Password: bytes.Repeat([]byte("x"), 129)}
	_, err = Authenticate(settingsFor(brokenServer), "pgw.test", &connection, tooLong)
	if !errors.Is(err, ErrRejected) {
		t.Errorf("a password of 129 octets: %v", err)
	}

	_, err = Authenticate(settingsFor(brokenServer), "pgw.test", &connection, gtp.Credentials{})
	if err == nil || errors.Is(err, ErrRejected) {
		t.Errorf("no server: %v", err)
	}
}

func TestAReportCarriesVolumesBeyond32Bits(t *testing.T) {
	report := Report{
		Status:     Stop,
		Connection: connection,
		Accept:     AccessAccept{UserName: "account 7", Class: []byte("gold")},
		Volume:     mobile.Volume{Up: 1<<32 + 5, Down: 3<<32 + 6},
		At:         connection.Started.Add(90 * time.Second),
	}
	expectAttributes(t, report.request(settingsFor(), "pgw.test"), map[layeh.Type]string{
		1: "account 7", 25: "gold", 40: integer(2), 44: "C000020100000ABC", 46: integer(90), 55: integer(1090),
		42: integer(5), 52: integer(1), 43: integer(6), 53: integer(3),
	})

	report.Status = Start
	start := report.request(settingsFor(), "pgw.test")
	expectAttributes(t, start, map[layeh.Type]string{40: integer(1), 42: "", 49: ""})
}

func TestAStopSaysWhyTheSessionEnded(t *testing.T) {
	causes := map[diameter.TerminationCause]uint32{
		diameter.Logout:             1,  // User Request
		diameter.LinkBroken:         2,  // Lost Carrier
		diameter.Administrative:     6,  // Admin Reset
		diameter.ServiceNotProvided: 15, // Service Unavailable
	}
	for cause, want := range causes {
		report := Report{Status: Stop, Connection: connection, Cause: cause}
		expectAttributes(t, report.request(settingsFor(), "pgw.test"), map[layeh.Type]string{49: integer(want)})
	}
}

func configWith(settings *config.RADIUS) *config.Config {
	return &config.Config{Gateway: &config.Gateway{APNs: []config.APN{{Name: connection.APN, RADIUS: settings}}}}
}

// noMachine gives the tests their steps.
type noMachine struct{ shard.Machine }

func (noMachine) NextWake() mobile.Time { return 0 }

// spoolFixture is a Spool with a journal of its own.
type spoolFixture struct {
	*Spool
	journal *shard.Journal
	warned  chan struct{}
}

func (f *spoolFixture) Write(line []byte) (int, error) {
	signal(f.warned)
	return len(line), nil
}

func openSpool(t *testing.T, disk store.Store, settings *config.RADIUS) *spoolFixture {
	f := &spoolFixture{journal: shard.NewJournal(disk), warned: make(chan struct{}, 1)}
	t.Cleanup(func() { f.journal.Close() })

	var err error
	f.Spool, err = OpenSpool(configWith(settings), f.journal, slog.New(slog.NewTextHandler(f, nil)))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func (f *spoolFixture) add(statuses ...Status) {
	machines := shard.NewGroup(f.journal, func(shard.Index) noMachine { return noMachine{} })
	machines.Do(0, func(_ noMachine, step *shard.Step) {
		for _, status := range statuses {
			f.Add(step, &Report{Status: status, Connection: connection})
		}
	})
	f.journal.Flush()
}

// runUntilEmpty runs the spool, and a function meanwhile, until no report waits.
func (f *spoolFixture) runUntilEmpty(t *testing.T, meanwhile func()) {
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var running sync.WaitGroup
	running.Go(func() { f.Run(ctx) })

	meanwhile()
	for f.Waiting() > 0 && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	stop()
	running.Wait()
	f.journal.Flush()
}

// statuses returns those that the server has seen, without retransmissions.
func (s *server) statuses() (seen []Status) {
	for len(s.requests) > 0 {
		request := <-s.requests
		seen = append(seen, Status(binary.BigEndian.Uint32(request.Get(40))))
	}
	return slices.Compact(seen)
}

func TestReportsOutliveARestartAndArriveInOrder(t *testing.T) {
	disk := new(store.Memory)
	s := newServer(t, layeh.CodeAccountingResponse)
	openSpool(t, disk, settingsFor(s.address)).add(Start, Interim)

	restarted := openSpool(t, disk, settingsFor(s.address))
	restarted.add(Stop)
	if stored := openSpool(t, disk, settingsFor(s.address)).Waiting(); stored != 3 {
		t.Fatalf("%d reports are stored", stored)
	}

	restarted.runUntilEmpty(t, func() {})
	if got, want := s.statuses(), []Status{Start, Interim, Stop}; !slices.Equal(got, want) {
		t.Errorf("the server saw %v, want %v", got, want)
	}
	if stored := openSpool(t, disk, settingsFor(s.address)).Waiting(); stored != 0 {
		t.Errorf("%d acknowledged reports are still stored", stored)
	}
}

func TestReportsWaitUntilAServerTakesThem(t *testing.T) {
	s := newServer(t, layeh.CodeAccountingResponse)
	broken := settingsFor(brokenServer)
	broken.Timeout = 10 * time.Millisecond
	f := openSpool(t, new(store.Memory), broken)
	f.add(Start, Stop)

	f.runUntilEmpty(t, func() {
		<-f.warned
		f.SetConfig(configWith(settingsFor(s.address)))
	})
	if got, want := s.statuses(), []Status{Start, Stop}; !slices.Equal(got, want) {
		t.Errorf("the server saw %v, want %v", got, want)
	}
}

func TestAFullSpoolLeavesOutOnlyInterimReports(t *testing.T) {
	f := openSpool(t, new(store.Memory), settingsFor(brokenServer))
	f.waiting.Store(maxReports)

	f.add(Interim, Stop)
	if added := f.Waiting() - maxReports; !f.Full() || added != 1 {
		t.Errorf("%d reports were added", added)
	}
}
