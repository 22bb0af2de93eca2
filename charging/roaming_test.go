package charging_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestTheIMSIAndTheServingNetworkSayWhoIsRoaming(t *testing.T) {
	g := newGateway(t)
	for _, test := range []struct {
		imsi          mobile.IMSI
		serving, home mobile.PLMN
		roaming       mobile.Roaming
	}{
		{imsi: ownIMSI, serving: "00101", home: "00101", roaming: mobile.AtHome},
		{imsi: ownIMSI, serving: "999070", home: "00101", roaming: mobile.Outbound},
		{imsi: partnerIMSI, serving: "00101", home: "999070", roaming: mobile.Inbound},
		{imsi: "001001000000001", serving: "00101", roaming: mobile.Inbound}, // 001-001 is not 001-01
	} {
		c := mobile.Connection{IMSI: test.imsi, Access: mobile.Access{Network: test.serving}}
		known := charging.SetRoamingStatus(g.config, &c)
		if c.Home != test.home || c.Roaming != test.roaming || known != (test.home != "") {
			t.Errorf("%+v: home %q, %v, known %t", test, c.Home, c.Roaming, known)
		}
	}
}

func TestARoamerIsChargedByTheNamedOCSThenTheProfilesThenThePartners(t *testing.T) {
	for _, test := range []struct {
		named           []diameter.Host
		characteristics mobile.Characteristics
		want            string
	}{
		{named: []diameter.Host{"ocs.partner.sim"}, characteristics: "0400", want: "ocs.partner.sim"},
		{named: []diameter.Host{"unknown.elsewhere.sim"}, characteristics: "0400", want: "prepaid.partner.sim"},
		{characteristics: "0800", want: "ocs.partner.sim"},
	} {
		g := newGateway(t)
		g.connection.IMSI = partnerIMSI
		g.connection.Characteristics = test.characteristics
		g.attachNaming(test.named, web)
		equal(t, fmt.Sprint(test), g.quota(web).OCS, test.want)
	}
}

func psInformation(request diameter.Message) diameter.AVPs {
	return request.AVPs().Find(avp.ServiceInformation).Find(avp.PSInformation)
}

func TestOnlyAnOCSInOurNetworkIsToldOfCellsAndNodes(t *testing.T) {
	for imsi, isLocal := range map[mobile.IMSI]bool{ownIMSI: true, proxiedIMSI: true, partnerIMSI: false} {
		g := newGateway(t)
		g.connection.IMSI = imsi
		g.attach(web)

		ps := psInformation(slices.Concat(g.ocs.requests, g.proxy.requests, g.homeOCS.requests)[0])
		equal(t, "APN", ps.Text(avp.CalledStationID), "internet")
		for _, d := range []*avp.Definition{avp.UserLocationInfo, avp.SGSNAddress, avp.GGSNAddress} {
			equal(t, fmt.Sprint(d.Name, " of ", imsi), ps.Has(d), isLocal)
		}
	}
}

func TestTheProxyIsToldTheHomeOCSEvenIfTheGatewayHasNoRouteToIt(t *testing.T) {
	g := newGateway(t)
	g.connection.IMSI = proxiedIMSI
	g.attachNaming([]diameter.Host{"unknown.elsewhere.sim"}, web)

	g.proxy.expect("CCR-I [1 asks]")
	named := g.proxy.last().AVPs().Find(avp.ChargingInformation).Text(avp.PrimaryEventChargingFunctionName)
	equal(t, "the name", named, "aaa://unknown.elsewhere.sim")
}

func TestASliceThatTheProxyRecallsIsNotSpentMeanwhile(t *testing.T) {
	g := newGateway(t)
	g.connection.IMSI = proxiedIMSI
	g.attach(web)
	g.proxy.silent = true
	g.push(g.proxy, diameter.ReAuth)
	g.send(web, 1, 0)
	equal(t, "refusal", g.refusal(web), meter.Hold)

	// An OCS's grant stays in use.
	g = newGateway(t)
	g.attach(web)
	g.ocs.silent = true
	g.push(g.ocs, diameter.ReAuth)
	g.send(web, 1, 1)
}

func TestEachBearerCanHaveAFirstLegOfItsOwn(t *testing.T) {
	dedicated := web
	dedicated.Bearer = charging.Bearer{Class: mobile.Class{QCI: 1, Priority: 2}, EBI: 6, ChargingID: 8}
	g := newGateway(t, "charging: {first_leg: bearer}")
	g.connection.IMSI = proxiedIMSI
	g.attach(web)

	g.replaceRules(web, dedicated)
	g.proxy.expect("CCR-I [1 asks]", "CCR-I [1 asks]")
	equal(t, "3GPP-Charging-Id", psInformation(g.proxy.last()).Uint32Or(avp.ChargingID, 0), 8)
	equal(t, "3GPP-NSAPI", psInformation(g.proxy.last()).Text(avp.NSAPI), "6")

	g.send(web, 1, 1)
	g.send(dedicated, 2, 2)
	g.replaceRules(web)
	g.proxy.expect("CCR-U [1 used 2000 FINAL]", "CCR-T")
	g.detach()
	g.proxy.expect("CCR-T [1 used 1000 FINAL]")
}

func TestAnEmergencyHasACDRAndNoGySession(t *testing.T) {
	g := newGateway(t)
	g.connection.IMSI = ""
	g.connection.Emergency = true
	g.attach(web)
	g.send(web, 50, 50)
	g.detach()

	g.ocs.expect()
	equal(t, "marks", g.records()[0].Marks(), "v=2;roaming=home;home=;emergency")
	g.expectRecords("normalRelease [1 50000 bits 4,24]")
}
