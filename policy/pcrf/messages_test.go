package pcrf

// The AVPs that the tests' peers send, and the summaries by which the tests check what the PCRF sends.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

var (
	success   = diameter.Success.Body()
	internet  = text(avp.CalledStationID, "internet")
	ueAddress = text(avp.FramedIPAddress, "\x0a\x00\x00\x01")

	// The RAT-Types.
	overWLAN   = number(avp.RATType, 0)
	overEUTRAN = number(avp.RATType, 1004)
)

func number(d *avp.Definition, n uint32) diameter.AVPs {
	return new(diameter.Builder).Uint32(d, n).AVPs()
}
func text(d *avp.Definition, s string) diameter.AVPs { return new(diameter.Builder).Text(d, s).AVPs() }

func group(d *avp.Definition, members ...diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	return b.Group(d, func() { b.Raw(slices.Concat(members...)) }).AVPs()
}

func identities(c mobile.Connection) diameter.AVPs {
	b := new(diameter.Builder)
	tgpp.Subscriber(b, &c)
	return b.AVPs()
}

func user(imsi mobile.IMSI) diameter.AVPs { return identities(mobile.Connection{IMSI: imsi}) }

func ambr(up, down mobile.Bitrate) diameter.AVPs {
	b := new(diameter.Builder)
	tgpp.SessionQoS(b, mobile.Rates{Up: up, Down: down}, mobile.Class{})
	return b.AVPs()
}

func reportAVPs(report pcc.Report) diameter.AVPs {
	b := new(diameter.Builder)
	report.Append(b)
	return b.AVPs()
}

// installed reports a rule's success.
func installed(name string) diameter.AVPs {
	return reportAVPs(pcc.Report{Name: name, Status: pcc.Active})
}

// unchanged reports that the change of a rule has failed, and that its old version stays.
func unchanged(name string) diameter.AVPs {
	return reportAVPs(pcc.Report{Name: name, Status: pcc.Active, Failure: pcc.ResourceAllocationFailure})
}

// inactive reports that a rule has failed and is gone.
func inactive(name string) diameter.AVPs {
	return reportAVPs(pcc.Report{Name: name, Status: pcc.Inactive, Failure: pcc.ResourceAllocationFailure})
}

func usage(key string, octets mobile.Octets) diameter.AVPs {
	used := new(diameter.Builder).Octets(avp.CCTotalOctets, octets).AVPs()
	return group(avp.UsageMonitoringInformation, text(avp.MonitoringKey, key), group(avp.UsedServiceUnit, used))
}

// audio is a Media-Component-Description that has the flows with the given numbers, each of 64 kbit/s uplink.
func audio(flows ...uint32) diameter.AVPs {
	members := []diameter.AVPs{
		number(avp.MediaComponentNumber, 1), number(avp.MediaType, 0), number(avp.MaxRequestedBandwidthUL, 64000),
	}
	for _, n := range flows {
		filter := text(avp.FlowDescription, fmt.Sprintf("permit in 17 from 10.0.0.1 %d to any", n))
		members = append(members, group(avp.MediaSubComponent, number(avp.FlowNumber, n), filter))
	}
	return group(avp.MediaComponentDescription, members...)
}

var commandNames = map[diameter.Command]string{
	diameter.CreditControl:      "CCR",
	diameter.ReAuth:             "RAR",
	diameter.AbortSession:       "ASR",
	diameter.Authorization:      "AAR",
	diameter.SessionTermination: "STR",
}

// summary gives a request's command or an answer's result, and then these words in the order of their AVPs:
//
//	+web -web           a PCC or QoS rule is installed, or removed
//	ambr=1000/2000      the APN-AMBR, up and down
//	threshold=5 used=5  usage monitoring, in octets
//	web:1/10            a Charging-Rule-Report's PCC-Rule-Status and Rule-Failure-Code
//	release=1           a Session-Release-Cause
//	action=8 flow=1.2   a Specific-Action, and the component and flow that it is about
//	[1 op=2 ...]        a subsession, with its Subsession-Operation or its result
func summary(m diameter.Message) string {
	if m == nil {
		return "no answer"
	}
	head := fmt.Sprint(uint32(m.Result()))
	if header := m.Header(); header.Flags&diameter.IsRequest != 0 {
		suffixes := []string{"", "-I", "-U", "-T"}
		head = commandNames[header.Command] + suffixes[m.AVPs().Uint32Or(avp.CCRequestType, 0)]
	}
	return strings.Join(append([]string{head}, words(m.AVPs())...), " ")
}

func words(avps diameter.AVPs) (all []string) {
	add := func(format string, values ...any) { all = append(all, fmt.Sprintf(format, values...)) }
	for one := range avps.Each {
		value, _ := one.Data.Number()
		field := func(d *avp.Definition) uint32 { return one.Data.Uint32Or(d, 0) }
		switch one.Key {
		case avp.ChargingRuleInstall.Key, avp.QoSRuleInstall.Key:
			for _, name := range namesIn(one.Data) {
				add("+%s", withoutSerial(name))
			}
		case avp.ChargingRuleRemove.Key, avp.QoSRuleRemove.Key:
			for _, name := range namesIn(one.Data) {
				add("-%s", withoutSerial(name))
			}
		case avp.QoSInformation.Key:
			var rates mobile.Rates
			tgpp.ReadSessionQoS(one.Raw, &rates, new(mobile.Class))
			add("ambr=%d/%d", uint64(rates.Up), uint64(rates.Down))
		case avp.UsageMonitoringInformation.Key:
			if octets, given := one.Data.Find(avp.GrantedServiceUnit).Octets(avp.CCTotalOctets); given {
				add("threshold=%d", uint64(octets))
			}
			if octets, given := one.Data.Find(avp.UsedServiceUnit).Octets(avp.CCTotalOctets); given {
				add("used=%d", uint64(octets))
			}
		case avp.ChargingRuleReport.Key:
			add("%s:%d/%d", one.Data.Text(avp.ChargingRuleName), field(avp.PCCRuleStatus), field(avp.RuleFailureCode))
		case avp.SessionReleaseCause.Key:
			add("release=%d", value)
		case avp.SpecificAction.Key:
			add("action=%d", value)
		case avp.Flows.Key:
			add("flow=%d.%d", field(avp.MediaComponentNumber), field(avp.FlowNumber))
		case avp.SubsessionOperation.Key:
			add("op=%d", value)
		case avp.SubsessionEnforcementInfo.Key, avp.SubsessionDecisionInfo.Key:
			add("[%s]", subsessionSummary(one.Data))
		}
	}
	return all
}

func subsessionSummary(content diameter.AVPs) string {
	head := []string{fmt.Sprint(content.Uint32Or(avp.SubsessionID, 0))}
	if result, given := content.Uint32(avp.ResultCode); given {
		head = append(head, fmt.Sprint(result))
	}
	return strings.Join(append(head, words(content)...), " ")
}

// namesIn returns the names of the rules in an AVP that installs or removes some.
func namesIn(avps diameter.AVPs) (names []string) {
	for one := range avps.Each {
		switch one.Key {
		case avp.ChargingRuleName.Key, avp.QoSRuleName.Key:
			names = append(names, string(one.Data))
		case avp.ChargingRuleDefinition.Key, avp.QoSRuleDefinition.Key:
			names = append(names, namesIn(one.Data)...)
		}
	}
	return names
}

// withoutSerial shortens the name of a flow's rule to rx:component:flow.
func withoutSerial(name string) string {
	if parts := strings.Split(name, ":"); len(parts) == 4 {
		return strings.Join(slices.Delete(parts, 1, 2), ":")
	}
	return name
}

// asksForSuccess reports whether a message has Resource-Allocation-Notification.
func asksForSuccess(m diameter.Message) bool {
	return m.AVPs().Find(avp.ChargingRuleInstall).Has(avp.ResourceAllocationNotification)
}
