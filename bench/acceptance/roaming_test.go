//go:build !noroot

package acceptance

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// partner adds the roamer's network, with more keys for its entry, and returns its OCS.
func (b *testbed) partner(more string) *sim.OCS {
	home := sim.NewOCS("ocs."+sim.PartnerRealm, 10_000_000)
	b.serve(home.Peer)
	b.sections += fmt.Sprintf("roaming:\n  partners:\n    - {plmn: 999-070, ocs: [%s]%s}\n", home.Host, more)
	return home
}

func parameters(m diameter.Message) (names []string) {
	for one := range m.AVPs().Find(avp.ServiceInformation).Find(avp.PSInformation).Each {
		names = append(names, avp.Lookup(one.Key).Name)
	}
	return names
}

func TestRoamingStatusComesFromTheIMSIAndTheServingNetwork(t *testing.T) {
	b := newTestbed(t)
	home := b.partner("")
	b.sections += fmt.Sprintf("    - {plmn: 001-012, ocs: [%s]}\n", home.Host)
	b.start()
	abroad := sim.Subscriber(bob, "internet")
	abroad.Access.Network = "99970"
	for _, c := range []mobile.Connection{
		sim.Subscriber(roamer, "internet"), sim.Subscriber("001012000000001", "internet"), abroad,
	} {
		s := b.try(c)
		b.up(s, webPort, 1)
		b.detach(s)
	}
	b.billed(home, roamer, 1, 1000, 0)
	b.billed(home, "001012000000001", 1, 1000, 0)
	b.billed(b.ocs, bob, 1, 1000, 0)
	for _, imsi := range []mobile.IMSI{unknownIMSI, "001001000000001", "999700000000001"} {
		b.equal("an unknown IMSI", b.try(sim.Subscriber(imsi, "internet")).Cause, gtp.NoSubscription)
	}
	var marks []string
	for _, record := range b.records() {
		marks = append(marks, record.Marks())
	}
	b.equal("the records", marks,
		"[v=2;roaming=inbound;home=999070;online v=2;roaming=inbound;home=001012;online "+
			"v=2;roaming=outbound;home=00101;online]")
	out, _ := b.tollgate("cdr", "settle", "--csv", filepath.Join(b.Gateway.StateDir(), "cdr"))
	b.equal("the settlement", out, "PARTNER,ROAMING,RECORDS,UPLINK,DOWNLINK,TOTAL,CHARGED ONLINE,EMERGENCY,IN DOUBT\n"+
		"001-012,inbound,1,1000,0,1000,1000,0,0\n999-070,inbound,1,1000,0,1000,1000,0,0\n"+
		"999-70,outbound,1,1000,0,1000,1000,0,0\n")
}

func TestEmergencySessionsNeedNeitherCreditNorPeers(t *testing.T) {
	b := newTestbed(t)
	b.diameter = shortTimers
	b.gateway = "  emergency_priority: 2\n"
	b.start()
	b.equal("an unknown IMSI with ordinary rules", b.try(sim.Subscriber(unknownIMSI, "internet")).Cause,
		gtp.NoSubscription)
	b.policy(install(rule("call", 1, 0, qos(9))))
	byRule := b.attach(unknownIMSI)
	must(0, errors.Join(b.pcrf.Close(), b.ocs.Close()))
	byAPN := b.try(sim.Subscriber("", "sos"))
	b.await("the bearer", func() bool { return len(byRule.Bearers()) == 2 })
	for _, s := range []*sim.Session{byRule, byAPN} {
		b.equal("delivered", b.up(s, webPort, 3), 3000)
		b.detach(s)
	}
	for _, record := range b.records()[:2] {
		b.equal("the record", []any{record.Emergency, record.Online, record.Volume()}, "[true false {3000 0}]")
	}
	b.equal("Gy requests", len(b.ocs.Requests(diameter.CreditControl)), 0)
}

func TestTheHomeOCSIsNamedOrComesFromAProfileOrIsThePartners(t *testing.T) {
	b := newTestbed(t)
	named := sim.NewOCS("named."+sim.PartnerRealm, 1e6)
	prepaid := sim.NewOCS("prepaid."+sim.PartnerRealm, 1e6)
	b.serve(named.Peer)
	b.serve(prepaid.Peer)
	usual := b.partner(fmt.Sprintf(", profiles: [{characteristics: 0a00, ocs: [%s]}]", prepaid.Host))
	b.start()
	for _, test := range []struct {
		primary, secondary string
		characteristics    mobile.Characteristics
		want               *sim.OCS
	}{
		{"aaa://NAMED." + sim.PartnerRealm + ":3868;transport=tcp", "", "0A00", named},
		{"unknown.example", string(named.Host), "0400", named},
		{"unknown.example", "", "0A00", prepaid},
		{"", "", "0400", usual},
	} {
		b.policy(group(avp.ChargingInformation, text(avp.PrimaryEventChargingFunctionName, test.primary),
			text(avp.SecondaryEventChargingFunctionName, test.secondary)))
		c := sim.Subscriber(roamer, "internet")
		c.Characteristics = test.characteristics
		s := b.try(c)
		b.equal("sessions at "+string(test.want.Host), test.want.Sessions(), 1)
		b.detach(s)
		b.eventually("after the detach", func() any { return test.want.Sessions() }, 0)
	}
}

func TestAnOCSAbroadIsToldLess(t *testing.T) {
	b := newTestbed(t)
	home := b.partner("")
	b.sections += fmt.Sprintf("    - {plmn: 310-150, ocs: [%s], parameters: [Called-Station-Id, sgsn-address]}\n",
		home.Host)
	b.start()
	for _, imsi := range []mobile.IMSI{alice, roamer, unknownIMSI} {
		b.detach(b.attach(imsi))
	}
	local := parameters(b.nth(b.ocs.Peer, diameter.Initial, 1))
	for _, kind := range []diameter.RequestType{diameter.Initial, diameter.Termination} {
		abroad := b.nth(home.Peer, kind, 1)
		b.equal("left out", slices.DeleteFunc(slices.Clone(local), func(name string) bool {
			return slices.Contains(parameters(abroad), name)
		}),
			"[SGSN-Address GGSN-Address Serving-Node-Type 3GPP-User-Location-Info]")
		b.equal("the UE's identity", abroad.AVPs().Has(avp.UserEquipmentInfo), false)
		b.equal("a partner's own list", parameters(b.nth(home.Peer, kind, 2)), "[SGSN-Address Called-Station-Id]")
	}
}

func TestInProxyModeTheGatewayNamesTheHomeOCS(t *testing.T) {
	b := newTestbed(t)
	b.sections = "roaming: {partners: [{plmn: 999-070, ocs: [far.example], via: proxy}]}\n"
	b.gateway = fmt.Sprintf("  proxy_ocs: [%s]\n", b.ocs.Host)
	b.start().attach(roamer)
	first := b.nth(b.ocs.Peer, diameter.Initial, 1)
	b.equal("the name", show(first, avp.ChargingInformation),
		"Charging-Information{Primary-Event-Charging-Function-Name=aaa://far.example}")
	b.equal("the full list", slices.Contains(parameters(first), "3GPP-User-Location-Info"), true)
}

func TestEachBearerCanHaveItsOwnFirstLeg(t *testing.T) {
	b := newTestbed(t)
	home := b.partner(", via: proxy")
	home.SetBalance(roamer, 1, 100_500)
	b.sections += "proxy_ocs: {slice: 80kB}\n"
	b.gateway = "  charging: {first_leg: bearer}\n"
	b.policy(install(rule("web", 1, 0), rule("video", 1, videoPort, qos(6))))
	s := b.start().attach(roamer)
	legs := func() any { return []any{b.Gateway.Metric("tollgate_proxy_ocs_sessions"), home.Sessions()} }
	b.eventually("first and second legs", legs, "[2 1]")
	b.await("the bearer's credit", func() bool { return b.down(s, videoPort, 1) > 0 && s.Delivered(6) > 0 })
	b.up(s, videoPort, 30)
	b.push(b.pcrf, diameter.ReAuth, remove("video"))
	b.eventually("after the bearer has gone", legs, "[1 1]")
	b.await("the end", func() bool {
		b.up(s, webPort, 10)
		return len(s.Bearers()) == 0
	})
	b.billed(home, roamer, 1, b.Web.Received(s.Address), s.Delivered())
	if total := home.Account(roamer, 1).Used.Total(); total > 100_500 {
		t.Errorf("%d octets on a balance of 100500", total)
	}
}

func TestRecordsCloseOnVolumeChangeTimeAndRelease(t *testing.T) {
	b := newTestbed(t)
	home := b.partner("")
	b.gateway = "  records: {volume_limit: 10kB, time_limit: 2s, file_records: 1}\n"
	b.policy(install(rule("web", 1, 0), rule("video", 2, videoPort, number(avp.Online, 0))))
	s := b.start().attach(roamer)
	closed := func(count int) {
		b.await("a record", func() bool {
			b.push(home.Peer, diameter.ReAuth) // a closed record waits until the OCS has confirmed its usage
			return len(must(filepath.Glob(b.Gateway.StateDir()+"/cdr/*.jsonl"))) == count
		})
	}
	b.up(s, webPort, 6)
	b.down(s, videoPort, 4)
	closed(1)
	b.up(s, webPort, 1)
	must(s.Move(b.Context(), b.SGW, mobile.Access{Location: mobile.Location{TAI: "\x00\xf1\x10\x00\x09"}}))
	b.up(s, webPort, 2)
	must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.UTRAN}))
	b.up(s, webPort, 3)
	closed(3)
	b.detach(s)
	var got []string
	for _, r := range b.records() {
		line := fmt.Sprintf("%d/%d cause %d RAT %d:", r.Sequence, r.Partial, r.Cause, r.RAT)
		for _, c := range r.Containers {
			line += fmt.Sprint(" ", []any{c.RatingGroup, c.Uplink, c.Downlink, c.Online})
		}
		got = append(got, line)
	}
	b.equal("the records", strings.Join(got, "\n"), "1/1 cause 16 RAT 6: [1 6000 0 true] [2 0 4000 false]\n"+
		"2/2 cause 22 RAT 6: [1 1000 0 true] [1 2000 0 true]\n3/3 cause 17 RAT 1: [1 3000 0 true]\n4/4 cause 0 RAT 1:")
	out, _ := b.tollgate("cdr", "show", must(filepath.Glob(b.Gateway.StateDir() + "/cdr/*.cdr"))[0])
	b.equal("what is shown", strings.Fields(strings.Split(out, "\n")[2])[3:],
		"[999070000000001 internet 10.45.0.1 inbound volume limit 2 0 4000 offline]")
}

func TestRfIsSpooledWhileItsServerIsAway(t *testing.T) {
	b := newTestbed(t)
	b.partner("")
	collector := sim.NewPeer("cdf."+sim.Realm, diameter.Rf)
	b.serve(collector)
	must(0, collector.Close())
	b.diameter = shortTimers
	b.gateway = fmt.Sprintf("  records: {rf: [%s]}\n", collector.Host)
	s := b.start().attach(roamer)
	b.up(s, webPort, 2)
	must(s.Move(b.Context(), b.SGW, mobile.Access{RAT: mobile.UTRAN}))
	b.up(s, webPort, 3)
	b.detach(s)
	b.Gateway.Stop(syscall.SIGKILL)
	b.resume()
	must(0, collector.Listen(b.Network.Gateway))
	b.eventually("the accounting requests", func() any {
		var got []string
		for _, m := range collector.Requests(diameter.Accounting) {
			ps := m.AVPs().Find(avp.ServiceInformation).Find(avp.PSInformation)
			up, _ := ps.Find(avp.ServiceDataContainer).Octets(avp.AccountingInputOctets)
			marks := ps.Find(avp.PSFurnishChargingInformation).Text(avp.PSFreeFormatData)
			got = append(got,
				fmt.Sprint(m.AVPs().Uint32Or(avp.AccountingRecordType, 0),
					m.AVPs().Uint32Or(avp.AccountingRecordNumber, 9), up, strings.HasSuffix(marks, ";online")))
		}
		return strings.Join(got, ", ")
	}, "2 0 0 true, 3 1 2000 true, 4 2 3000 true")
}
