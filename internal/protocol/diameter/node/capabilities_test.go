package node

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func TestAPeerNeedsACommonApplicationAndHasOneLink(t *testing.T) {
	n := start(t, "a.test", nil, Peer{Host: "b.test"})
	equal(t, "no common application", dial(t, n).exchangeCapabilities(diameter.Gx), diameter.NoCommonApplication)

	first := dial(t, n)
	equal(t, "a relay", first.exchangeCapabilities(diameter.Relay), diameter.Success)
	n.awaitLink(t, "b.test")

	second := dial(t, n)
	result := make(chan diameter.Result)
	go func() { result <- second.exchangeCapabilities(diameter.Gy) }()
	first.answer(first.next(), diameter.Success) // the probe that the second connection brings
	equal(t, "a second connection", <-result, diameter.ElectionLost)

	equal(t, "one when the first has fallen silent", dial(t, n).exchangeCapabilities(diameter.Gy), diameter.Success)
}

func TestOnlyAConfiguredPeerAtItsOwnAddressIsAdmitted(t *testing.T) {
	from := func(network string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(network)} }
	for name, test := range map[string]struct {
		peer Peer
		want diameter.Result
	}{
		"its address":     {Peer{Host: "b.test", Sources: from("127.0.0.0/8")}, diameter.Success},
		"another address": {Peer{Host: "b.test", Sources: from("192.0.2.0/24")}, diameter.UnknownPeer},
		"another host":    {Peer{Host: "c.test"}, diameter.UnknownPeer},
	} {
		n := start(t, "a.test", nil, test.peer)
		equal(t, name, dial(t, n).exchangeCapabilities(diameter.Gy), test.want)
	}
}

func TestEachApplicationIsAdvertisedInItsOwnForm(t *testing.T) {
	n := newNode(t, "a.test", nil, Peer{Host: "b.test"})
	n.AddClient('u', n, diameter.Gx, diameter.Rf)
	must(0, n.Start(77))

	cer := request(diameter.CapabilitiesExchange, diameter.Base)
	cer.Group(avp.VendorSpecificApplicationID, func() { cer.Uint32(avp.AuthApplicationID, 16777238) })
	answer := dial(t, n).ask(cer.Message())
	avps := answer.AVPs()

	equal(t, "result", answer.Result(), diameter.Success)
	equal(t, "address", avps.Address(avp.HostIPAddress).String(), "127.0.0.1")
	equal(t, "Origin-State-Id", avps.Uint32Or(avp.OriginStateID, 0), 77)
	equal(t, "Rf", avps.Uint32Or(avp.AcctApplicationID, 0), 3)
	equal(t, "Gy", avps.Uint32Or(avp.AuthApplicationID, 0), 4)
	equal(t, "Gx", avps.Find(avp.VendorSpecificApplicationID).Uint32Or(avp.AuthApplicationID, 0), 16777238)
}

func TestAPeersHealthSaysWhyItIsDown(t *testing.T) {
	for want, other := range map[string]testNode{
		`it calls itself "x.test"`:       start(t, "x.test", nil, Peer{Host: "b.test"}),
		"it refused us with result 3010": start(t, "a.test", nil),
	} {
		n := start(t, "b.test", nil, Peer{Host: "a.test", Address: other.address()})
		await(t, want, func() bool { return strings.Contains(n.Peers()[0].LastError, want) })
		equal(t, "up", n.Peers()[0].Up, false)
	}
}

// certify returns a configuration with a self-signed certificate for a host, which trusts nobody yet.
func certify(host string) *tls.Config {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		DNSNames:     []string{host},
		NotAfter:     time.Now().Add(time.Hour),
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	certificate := tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
	return &tls.Config{Certificates: []tls.Certificate{certificate}, RootCAs: x509.NewCertPool()}
}

func TestTLSVerifiesBothEnds(t *testing.T) {
	for name, test := range map[string]struct {
		server, client           string
		trustServer, trustClient bool
		plain, want              bool
	}{
		"both good":            {"a.test", "b.test", true, true, false, true},
		"server of other name": {"x.test", "b.test", true, true, false, false},
		"client of other name": {"a.test", "x.test", true, true, false, false},
		"server not trusted":   {"a.test", "b.test", false, true, false, false},
		"client not trusted":   {"a.test", "b.test", true, false, false, false},
		"client without TLS":   {"a.test", "b.test", true, true, true, false},
	} {
		server, client := certify(test.server), certify(test.client)
		if test.trustServer {
			client.RootCAs.AddCert(server.Certificates[0].Leaf)
		}
		if test.trustClient {
			server.RootCAs.AddCert(client.Certificates[0].Leaf)
		}

		listen := func(c *Config) {
			c.TLS = server
			if !test.plain {
				c.ListenTLS = c.Listen
				c.Listen = ""
			}
		}
		a := start(t, "a.test", listen, Peer{Host: "b.test", TLS: true})
		peerA := Peer{Host: "a.test", Address: a.address(), TLS: !test.plain}
		b := start(t, "b.test", func(c *Config) { c.TLS = client }, peerA)
		await(t, "the first attempt", b.AllPeersTried)
		equal(t, name+": connected", b.ask("a.test") == diameter.Success, test.want)
	}
}
