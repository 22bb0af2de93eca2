package node

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	cryptorand "crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log/slog"
	"math/big"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// recorder is a role that answers with success, and passes on the answers that it gets.
type recorder struct {
	*Node
	results chan diameter.Result
}

func (r recorder) Serve(request diameter.Request) {
	request.Caller().Reply(r.Identity(), diameter.Success.Body())
}

func (r recorder) Answered(_, answer diameter.Message) {
	if answer == nil {
		r.results <- 0
	} else {
		r.results <- answer.Result()
	}
}

func start(t testing.TB, host diameter.Host, adjust func(*Config), peers ...Peer) recorder {
	config := Config{
		Identity: diameter.Identity{Host: host, Realm: host.Realm()}, Listen: "127.0.0.1:0", Peers: peers,
		Watchdog: time.Minute, Reconnect: 20 * time.Millisecond, Patience: 5 * time.Second, MaxMessage: 4096,
	}
	if adjust != nil {
		adjust(&config)
	}
	r := recorder{New(config, slog.New(slog.DiscardHandler)), make(chan diameter.Result, 10)}
	r.AddServer(diameter.Gy, r)
	r.AddClient('t', r)
	must(0, r.Start(1))
	t.Cleanup(r.Close)
	return r
}

func (r recorder) address() string { return r.listeners[0].Addr().String() }

func (r recorder) reaches(host diameter.Host, patience time.Duration) bool {
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		if _, up := r.Destination(host, diameter.Gy); up || time.Now().After(deadline) {
			return up
		}
	}
}

func request(command diameter.Command, application diameter.Application) *diameter.Builder {
	return diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: command, Application: application}, 0).Origin(diameter.Identity{Host: "b.test", Realm: "test"})
}

func ccr() *diameter.Builder {
	return request(diameter.CreditControl, diameter.Gy).Text(avp.SessionID, "s").Uint32(avp.CCRequestType, 1).Uint32(avp.CCRequestNumber, 0)
}

// raw is a peer that can say anything.
type raw struct{ net.Conn }

func dial(t testing.TB, n recorder) raw {
	conn := must(net.Dial("tcp", n.address()))
	t.Cleanup(func() { _ = conn.Close() })
	return raw{conn}
}

// next returns the next message, or nil once the connection is closed.
func (r raw) next() diameter.Message {
	must(0, r.SetReadDeadline(time.Now().Add(10*time.Second)))
	m := make(diameter.Message, diameter.HeaderSize)
	if _, err := io.ReadFull(r, m); errors.Is(err, os.ErrDeadlineExceeded) {
		panic(err)
	} else if err != nil {
		return nil
	}
	m = append(m, make([]byte, m.Length()-len(m))...)
	must(io.ReadFull(r, m[diameter.HeaderSize:]))
	return m
}

func (r raw) ask(m []byte) diameter.Message {
	must(r.Write(m))
	return r.next()
}

func (r raw) greet(application diameter.Application) diameter.Result {
	return r.ask(request(diameter.CapabilitiesExchange, 0).Uint32(avp.AuthApplicationID, uint32(application)).Message()).Result()
}

func TestCapabilities(t *testing.T) {
	n := start(t, "a.test", nil, Peer{Host: "b.test"})
	if got := dial(t, n).greet(diameter.Gx); got != diameter.NoCommonApplication {
		t.Errorf("with no common application: %d", got)
	}
	first := dial(t, n)
	if got := first.greet(diameter.Relay); got != diameter.Success || !n.reaches("b.test", time.Second) {
		t.Errorf("a relay: %d", got)
	}
	alive := time.AfterFunc(300*time.Millisecond, func() { _, _ = first.Write(request(diameter.DeviceWatchdog, 0).Message()) })
	defer alive.Stop()
	if got := dial(t, n).greet(diameter.Gy); got != diameter.ElectionLost {
		t.Errorf("a second connection: %d", got)
	}
	if got := dial(t, n).greet(diameter.Gy); got != diameter.Success {
		t.Errorf("a second connection when the first has fallen silent: %d", got)
	}
}

func TestABadRequestGetsItsErrorAndTheLinkStays(t *testing.T) {
	peer := dial(t, start(t, "a.test", nil, Peer{Host: "b.test"}))
	peer.greet(diameter.Gy)
	unknown := func(mandatory bool) *diameter.Builder {
		return ccr().Uint32(&avp.Definition{Key: avp.NewKey(263, 9), Mandatory: mandatory}, 0)
	}
	overrun := ccr().Message()
	overrun[len(overrun)-5] = 200
	for name, test := range map[string]struct {
		request diameter.Message
		want    diameter.Result
	}{
		"unknown AVP":           {unknown(false).Message(), diameter.Success},
		"unknown mandatory AVP": {unknown(true).Message(), diameter.AVPUnsupported},
		"overrun":               {overrun, diameter.InvalidAVPLength},
		"no session":            {request(diameter.CreditControl, diameter.Gy).Message(), diameter.MissingAVP},
		"unknown session":       {request(diameter.ReAuth, diameter.Gy).Text(avp.SessionID, "s").Message(), diameter.UnknownSession},
		"unknown command":       {request(999, diameter.Gy).Message(), diameter.CommandUnsupported},
		"unknown application":   {request(diameter.CreditControl, 999).Message(), diameter.ApplicationUnsupported},
		"for another host":      {ccr().Text(avp.DestinationHost, "c.test").Message(), diameter.UnableToDeliver},
		"watchdog":              {request(diameter.DeviceWatchdog, 0).Message(), diameter.Success},
	} {
		answer := peer.ask(test.request)
		if isError := answer.Header().Flags&diameter.IsError != 0; answer.Result() != test.want || isError != test.want.IsProtocolError() {
			t.Errorf("%s: result %d with flags %#x, want %d", name, answer.Result(), answer.Header().Flags, test.want)
		}
	}
}

func TestWhatEndsALink(t *testing.T) {
	n := start(t, "a.test", func(c *Config) { c.Patience = 200 * time.Millisecond }, Peer{Host: "b.test"})
	header := func(version, size byte) []byte {
		return append([]byte{version, size, 0, 20}, ccr().Message()[4:diameter.HeaderSize]...)
	}
	for name, test := range map[string]struct {
		bytes []byte
		want  diameter.Result
	}{
		"too long":       {header(1, 1), diameter.InvalidMessageLength},
		"other version":  {header(2, 0), diameter.UnsupportedVersion},
		"never finished": {ccr().Message()[:30], 0},
		"disconnect":     {request(diameter.DisconnectPeer, 0).Message(), diameter.Success},
	} {
		peer := dial(t, n)
		peer.greet(diameter.Gy)
		if answer := peer.ask(test.bytes); answer != nil && (answer.Result() != test.want || peer.next() != nil) || answer == nil && test.want != 0 {
			t.Errorf("%s: answered %x", name, answer)
		}
	}
	if dial(t, n).next() != nil {
		t.Error("a silent connection was spoken to")
	}
}

func TestTheWatchdogFailsTheRequestsOfASilentPeer(t *testing.T) {
	n := start(t, "a.test", func(c *Config) { c.Watchdog = 100 * time.Millisecond }, Peer{Host: "b.test"})
	peer := dial(t, n)
	peer.greet(diameter.Gy)
	for range 3 { // one that answers stays
		must(peer.Write(diameter.Request{Message: peer.next()}.Caller().Answer(diameter.Identity{}, diameter.Success.Body())))
	}
	n.Send('t', "b.test", ccr().Message())
	if got := <-n.results; got != 0 || n.reaches("b.test", 0) {
		t.Errorf("result %d", got)
	}
}

func TestAnswersAreMatchedInAnyOrder(t *testing.T) {
	n := start(t, "a.test", nil, Peer{Host: "b.test"})
	peer := dial(t, n)
	peer.greet(diameter.Gy)
	n.Send('t', "b.test", ccr().Message())
	n.Send('t', "b.test", ccr().Message())
	first, second := diameter.Request{Message: peer.next()}.Caller(), diameter.Request{Message: peer.next()}.Caller()
	for i, caller := range []diameter.Caller{second, second, first} {
		must(peer.Write(caller.Answer(diameter.Identity{}, diameter.Result(5000+i).Body())))
	}
	if got := []diameter.Result{<-n.results, <-n.results}; !slices.Equal(got, []diameter.Result{5000, 5002}) {
		t.Errorf("results %v", got)
	}
}

func TestOrderAndWeights(t *testing.T) {
	peers := []Peer{{Host: "down.test", Address: "127.0.0.1:1"}}
	for host, weight := range map[diameter.Host]uint32{"light.test": 1, "heavy.test": 3, "spare.test": 0} {
		peers = append(peers, Peer{Host: host, Weight: weight, Address: start(t, host, nil, Peer{Host: "a.test"}).address()})
	}
	n := start(t, "a.test", func(c *Config) { c.Routes = map[diameter.Host][]diameter.Host{"far": {"down.test", "spare.test"}} }, peers...)
	for _, peer := range peers[1:] {
		n.reaches(peer.Host, 5*time.Second)
	}
	picked := map[diameter.Host]int{}
	for spread := range uint32(4000) {
		host, _ := n.Pick([]diameter.Host{"down.test", "light.test", "heavy.test", "spare.test"}, diameter.Gy, spread)
		picked[host]++
	}
	if len(picked) != 2 || picked["light.test"] < 900 || picked["light.test"] > 1100 {
		t.Errorf("picked %v", picked)
	}
	if to, up := n.Destination("ocs.far", diameter.Gy); !up || to != (diameter.Identity{Host: "ocs.far", Realm: "far"}) || !n.SpeaksFor("spare.test", "ocs.far") || n.SpeaksFor("light.test", "ocs.far") {
		t.Errorf("by the route: %v, %v", to, up)
	}
}

// certify returns a configuration with a certificate for a host, and an authority of its own.
func certify(host string) *tls.Config {
	key := must(ecdsa.GenerateKey(elliptic.P256(), cryptorand.Reader))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{host}, NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(cryptorand.Reader, template, template, key.Public(), key))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}}, RootCAs: x509.NewCertPool()}
}

func TestTLSVerifiesBothEnds(t *testing.T) {
	for name, test := range map[string]struct {
		server, client           string
		trustServer, trustClient bool
		plain, want              bool
	}{
		"both good":             {"a.test", "b.test", true, true, false, true},
		"server of other name":  {"x.test", "b.test", true, true, false, false},
		"client of other name":  {"a.test", "x.test", true, true, false, false},
		"server not trusted":    {"a.test", "b.test", false, true, false, false},
		"client not trusted":    {"a.test", "b.test", true, false, false, false},
		"client without it all": {"a.test", "b.test", true, true, true, false},
	} {
		server, client := certify(test.server), certify(test.client)
		if test.trustServer {
			client.RootCAs.AddCert(server.Certificates[0].Leaf)
		}
		if test.trustClient {
			server.RootCAs.AddCert(client.Certificates[0].Leaf)
		}
		a := start(t, "a.test", func(c *Config) {
			if c.TLS = server; !test.plain {
				c.Listen, c.ListenTLS = "", c.Listen
			}
		}, Peer{Host: "b.test", TLS: true})
		b := start(t, "b.test", func(c *Config) { c.TLS = client }, Peer{Host: "a.test", Address: a.address(), TLS: !test.plain})
		for !b.Settled() {
			time.Sleep(time.Millisecond)
		}
		if b.Send('t', "a.test", ccr().Message()); (<-b.results == diameter.Success) != test.want {
			t.Errorf("%s: connected is not %v", name, test.want)
		}
	}
}

// FuzzStream sends any bytes after the capabilities exchange. The node must then still take a new connection.
func FuzzStream(f *testing.F) {
	f.Add([]byte(slices.Concat(ccr().Message(), request(diameter.DeviceWatchdog, 0).Message())))
	n := start(f, "a.test", nil, Peer{Host: "b.test"})
	f.Fuzz(func(t *testing.T, stream []byte) {
		peer := dial(t, n)
		if got := peer.greet(diameter.Gy); got != diameter.Success {
			t.Fatalf("result %d", got)
		}
		_, _ = peer.Write(stream)
		_ = peer.Conn.(*net.TCPConn).CloseWrite()
		_, _ = io.Copy(io.Discard, peer)
	})
}
