package pgw_test

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/scenario"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
	"github.com/tollgate-pgw/tollgate/pgw"
	"github.com/tollgate-pgw/tollgate/policy/registry"
)

// The UE of the S2c scenarios, as their home_agent.keys have it.
const (
	mobileNodeIMSI mobile.IMSI = "001010000000001"
	mobileNodeNAI  string      = "0001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org"
)

var careOfAddress = netip.MustParseAddrPort("192.0.2.20:4191")

func (p *player) accessGatewayCommands() scenario.Commands {
	if p.config.Gateway.HomeAgent == nil {
		return nil
	}
	p.onMobility = p.printBindingAcknowledgement
	commands := scenario.Commands{"bind": p.bind}
	for _, name := range []string{"wlan1", "wlan2"} {
		g := &accessGateway{}
		p.addHost(diameter.Host(name+".sim"), func(h *simnet.Host) { g.host, h.Client = h, g })
		commands[name] = g.command
	}
	p.addRegistry()
	return commands
}

// addRegistry puts the location registry in the process that uses it.
func (p *player) addRegistry() {
	if p.config.Registry == nil {
		return
	}
	host := p.hosts[pcrfHost]
	if p.config.Registry.UsedBy == "gateway" {
		host = p.hosts[gatewayHost]
	}
	r := must(registry.New(p.config, &host.Store, host.Identity()))
	p.t.Cleanup(r.Close)
	host.Server = r.GxxServer(host.Server)

	if p.config.Registry.UsedBy == "gateway" {
		p.locate, r.Moved = r.Locate, p.gateway.Moved
	} else {
		p.pcrf.Locate, r.Moved = r.Locate, p.pcrf.Moved
	}
}

// bind sends a Binding Update (RFC 6275, 6.1.7) as RFC 5555 carries it over IPv4.
func (p *player) bind(words []string) {
	o := parseOptions(words)
	key := p.config.Gateway.HomeAgent.Keys[0]
	secret := string(key.Secret)
	if o.has("wrong-key") {
		secret += "x"
	}
	lifetime := must(time.ParseDuration(cmp.Or(o["lifetime"], "1h")))
	header := bindingUpdate(p.Now, lifetime, o["apn"], o["names"], key.SPI)

	// The signature covers the care-of address, the home address and the header (RFC 4285, 5.1).
	const ipv6Size, mobilityHeader = 40, 135
	ip := make([]byte, ipv6Size)
	ip[0], ip[6] = 6<<4, mobilityHeader
	careOf := careOfAddress.Addr().As16()
	mac := hmac.New(sha1.New, []byte(secret))
	mac.Write(slices.Concat(careOf[:], ip[8:24], header))

	p.current = &connection{imsi: mobileNodeIMSI}
	if p.script.Message("ue", "pgw", "Binding Update") {
		p.gateway.Receive(pgw.MobilityPort, careOfAddress, slices.Concat(ip, header, mac.Sum(nil)[:signatureSize]))
	}
}

// The mobility options.
const (
	identifierOption     = 8  // RFC 4283
	authenticationOption = 9  // RFC 4285
	replayOption         = 10 // RFC 4285
	experimentalOption   = 18 // RFC 5096
	serviceOption        = 20 // RFC 5149
	addressAckOption     = 30 // RFC 5555

	signatureSize = 12
)

// bindingUpdate returns a mobility header up to its signature.
func bindingUpdate(now mobile.Time, lifetime time.Duration, apn, accessGateway string, spi uint32) []byte {
	const noNextHeader, updateType, secondsFrom1900 = 59, 5, 2208988800
	h := []byte{noNextHeader, 0, updateType, 0, 0, 0, 0, 1, 0, 0}
	h = binary.BigEndian.AppendUint16(h, uint16(lifetime/(4*time.Second)))
	option := func(kind byte, data string) {
		if data != "" {
			h = append(append(h, kind, byte(len(data))), data...)
		}
	}
	option(identifierOption, "\x01"+mobileNodeNAI)
	option(serviceOption, apn)
	option(experimentalOption, accessGateway)
	now++ // later than the home agent's start
	timestamp := uint64(now/1000+secondsFrom1900)<<32 | uint64(now%1000<<32/1000)
	option(replayOption, string(binary.BigEndian.AppendUint64(nil, timestamp)))

	for len(h)%8 != 5 { // so that the signature ends the header
		h = append(h, 0)
	}
	h = binary.BigEndian.AppendUint32(append(h, authenticationOption, 5+signatureSize, 1), spi)
	h[1] = byte((len(h)+signatureSize)/8 - 1)
	return h
}

func (p *player) printBindingAcknowledgement(datagram []byte) {
	header := datagram[40:]
	details := []string{fmt.Sprint("status ", header[6])}
	if option := header[12:]; option[0] == addressAckOption {
		details = append(details, netip.AddrFrom4([4]byte(option[4:])).String())
	}
	p.script.Message("pgw", "ue", "Binding Acknowledgement", details...)
}

// accessGateway is a BBERF that accepts whatever it is told.
type accessGateway struct{ acknowledger }

// command takes "asks NODE" or "registers NODE", and sends that node a Gxx CCR about the UE.
func (g *accessGateway) command(words []string) {
	const subscriptionByIMSI, subscriptionByNAI = 1, 3
	o := parseOptions(words)
	kind := diameter.Initial
	if words[0] == "registers" {
		kind = registry.EventRequest
	}
	subscriptionType, user := uint32(subscriptionByIMSI), string(mobileNodeIMSI)
	if o.has("by-nai") {
		subscriptionType, user = subscriptionByNAI, mobileNodeNAI
	}

	id := g.host.NextID()
	b := diameter.Begin(diameter.Header{
		Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gxx, EndToEnd: id,
	}, 0)
	b.Text(avp.SessionID, fmt.Sprint(g.host.Identity().Host, ";", id))
	b.Origin(g.host.Identity())
	b.Uint32(avp.CCRequestType, uint32(kind))
	b.Uint32(avp.CCRequestNumber, 0)
	b.Text(avp.CalledStationID, o["apn"])
	b.Group(avp.SubscriptionID, func() {
		b.Uint32(avp.SubscriptionIDType, subscriptionType)
		b.Text(avp.SubscriptionIDData, user)
	})
	g.host.Send(0, diameter.Host(words[1]+".sim"), b.Message())
}
