package charging_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

var offline = charging.RuleCharging{Group: 5, Offline: true}

// closingCauses are the values of CauseForRecClosing (TS 32.298).
var closingCauses = map[uint8]string{
	0:  "normalRelease",
	4:  "abnormalRelease",
	16: "volumeLimit",
	17: "timeLimit",
	18: "servingNodeChange",
	19: "maxChangeCond",
	22: "rATChange",
	23: "mSTimeZoneChange",
	24: "sGSNPLMNIDChange",
}

// records returns all the CDRs that have been closed.
func (g *gateway) records() []*cdr.Record {
	must(0, g.spool.Flush())
	var records []*cdr.Record
	must(0, cdr.ReadDir(g.config.Gateway.Records.Directory, func(r *cdr.Record) { records = append(records, r) }))
	return records
}

// expectRecords checks the CDRs, written like "#1 timeLimit [5 3000 online bits 24,25]": the record's number and
// cause, and each container's rating group, octets and ServiceConditionChange. The bits of that are 0 qoSChange,
// 1 sGSNChange, 2 sGSNPLMNIDChange, 4 pDPContextRelease, 5 rATChange, 9 serviceStop, 24 recordClosure, 25 timeLimit,
// 26 volumeLimit and 31 userLocationChange.
func (g *gateway) expectRecords(want ...string) {
	g.t.Helper()
	var got []string
	for _, r := range g.records() {
		summary := closingCauses[uint8(r.Cause)]
		if r.Partial != 0 {
			summary = fmt.Sprintf("#%d %s", r.Partial, summary)
		}
		for _, c := range r.Containers {
			summary += fmt.Sprintf(" [%d %d", c.RatingGroup, c.Uplink+c.Downlink)
			if c.Online {
				summary += " online"
			}
			summary += " bits " + setBits(uint32(c.Conditions)) + "]"
		}
		got = append(got, summary)
	}
	equal(g.t, "CDRs", got, want)
}

func setBits(value uint32) string {
	var set []string
	for bit := range 32 {
		if value&(1<<bit) != 0 {
			set = append(set, strconv.Itoa(bit))
		}
	}
	return strings.Join(set, ",")
}

func TestAtHomeOnlyOfflineRulesAreRecorded(t *testing.T) {
	g := newGateway(t)
	g.attach(web)
	g.send(web, 1, 1)
	g.detach()
	g.expectRecords()

	g = newGateway(t)
	g.attach(web, offline)
	g.send(web, 1, 1)
	g.send(offline, 50, 50)
	g.release(diameter.LinkBroken)
	g.expectRecords("abnormalRelease [5 50000 bits 4,24]")
	g.ocs.expect("CCR-I [1 asks]", "CCR-T [1 used 1000 FINAL]")
}

func TestARoamersRecordSaysWhatWasChargedOnline(t *testing.T) {
	uncharged := charging.RuleCharging{Group: 3}
	g := newGateway(t)
	g.connection.IMSI = partnerIMSI
	g.homeOCS.script(success(mscc(1, octets(10_000)), mscc(2, diameter.CreditControlNotApplicable.Body())))
	g.attach(uncharged, video, web)
	g.send(web, 1, 1)
	g.send(video, 2, 2)
	g.send(uncharged, 3, 3)
	g.detach()

	g.expectRecords("normalRelease [1 1000 online bits 4,24] [2 2000 bits 4,24] [3 3000 bits 4,24]")
	equal(t, "marks", g.records()[0].Marks(), "v=2;roaming=inbound;home=999070;online")
}

func TestARecordClosesAtItsVolumeLimit(t *testing.T) {
	other := charging.RuleCharging{Group: 6, Offline: true}
	g := newGateway(t, "records: {volume_limit: 10kB}")
	g.attach(other, offline)
	g.send(offline, 4, 4)
	g.send(other, 9, 9)
	g.detach()
	g.expectRecords("#1 volumeLimit [5 4000 bits 24,26] [6 6000 bits 24,26]", "#2 normalRelease [6 3000 bits 4,24]")
}

func TestARecordClosesAtItsTimeLimit(t *testing.T) {
	g := newGateway(t, "records: {time_limit: 1m}")
	g.attach(offline)
	g.send(offline, 1, 1)
	g.wait(70 * time.Second)
	g.detach()

	g.expectRecords("#1 timeLimit [5 1000 bits 24,25]", "#2 normalRelease")
	records := g.records()
	equal(t, "durations", []uint32{records[0].Seconds, records[1].Seconds}, []uint32{60, 10})
	equal(t, "time between openings", records[1].Opened.Sub(records[0].Opened), time.Minute)
}

func TestAChangeClosesTheContainersOrTheRecord(t *testing.T) {
	const rest = "#2 normalRelease [5 2000 bits 4,24]"
	for changes, want := range map[mobile.Changes][]string{
		mobile.QoSChanged:                          {"normalRelease [5 1000 bits 0] [5 2000 bits 4,24]"},
		mobile.ECGIChanged:                         {"normalRelease [5 1000 bits 31] [5 2000 bits 4,24]"},
		mobile.RATChanged:                          {"#1 rATChange [5 1000 bits 5,24]", rest},
		mobile.NodeChanged:                         {"#1 servingNodeChange [5 1000 bits 1,24]", rest},
		mobile.TimeZoneChanged:                     {"#1 mSTimeZoneChange [5 1000 bits 24]", rest},
		mobile.NetworkChanged | mobile.NodeChanged: {"#1 sGSNPLMNIDChange [5 1000 bits 1,2,24]", rest},
	} {
		g := newGateway(t)
		g.attach(offline)
		g.send(offline, 1, 1)
		g.change(changes)
		g.send(offline, 2, 2)
		g.detach()
		g.expectRecords(want...)
	}
}

func TestARecordDescribesTheAccessAsItWasBeforeTheChange(t *testing.T) {
	g := newGateway(t)
	g.attach(offline)
	g.connection.Access.Network = "999070"
	g.change(mobile.NetworkChanged)
	g.detach()

	records := g.records()
	equal(t, "roaming", []string{records[0].Roaming, records[1].Roaming}, []string{"home", "outbound"})
}

func TestARecordClosesAtSixtyFourContainers(t *testing.T) {
	g := newGateway(t)
	g.attach(offline)
	for range 64 {
		g.send(offline, 1, 1)
		g.change(mobile.ECGIChanged)
	}
	g.expectRecords("#1 maxChangeCond" + strings.Repeat(" [5 1000 bits 31]", 64))
}

func TestARemovedRuleClosesItsContainer(t *testing.T) {
	g := newGateway(t)
	g.attach(offline)
	g.send(offline, 1, 1)
	g.replaceRules()
	g.detach()
	g.expectRecords("normalRelease [5 1000 bits 9]")
}

func TestRfHasAStartAnInterimForEachRecordAndAStop(t *testing.T) {
	service := charging.RuleCharging{Group: 1, Service: 10, PerService: true, Online: true}
	g := newGateway(t, "records: {rf: [cdf.visited.sim]}")
	g.connection.IMSI = partnerIMSI
	g.attach(service)
	g.send(service, 3, 3)
	g.change(mobile.RATChanged)
	g.release(diameter.LinkBroken)

	// The Change-Conditions are 8 for a RAT change and 1 for an abnormal release (TS 32.299, 7.2.37).
	const none = 99
	var got [][3]uint32
	for _, request := range g.cdf.requests {
		got = append(got, [3]uint32{
			request.AVPs().Uint32Or(avp.AccountingRecordType, none),
			request.AVPs().Uint32Or(avp.AccountingRecordNumber, none),
			psInformation(request).Uint32Or(avp.ChangeCondition, none),
		})
	}
	equal(t, "types, numbers and conditions", got, [][3]uint32{{2, 0, none}, {3, 1, 8}, {4, 2, 1}})

	container := psInformation(g.cdf.requests[1]).Find(avp.ServiceDataContainer)
	uplink, _ := container.Octets(avp.AccountingInputOctets)
	equal(t, "uplink", uplink, 3000)
	equal(t, "service", container.Uint32Or(avp.ServiceIdentifier, none), 10)
	equal(t, "condition", container.Uint32Or(avp.ChangeCondition, none), 8)
	equal(t, "mark", container.Find(avp.ServiceSpecificInfo).Text(avp.ServiceSpecificData), "online")
	g.expectRecords() // there are no files beside Rf, unless they are configured
}
