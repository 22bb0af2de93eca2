package media

import (
	"reflect"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// ruleOf returns the rule of a component that has one flow.
func ruleOf(t *testing.T, members ...diameter.AVPs) pcc.Rule {
	t.Helper()
	return new(rxSession).accept(t, componentAVP(1, members...))[0]
}

func TestRuleHasTheConfiguredPrecedenceARPAndCharging(t *testing.T) {
	rule := ruleOf(t, audio, flowAVP(1, uplink))
	rule.Filters = nil

	want := pcc.Rule{Name: "rx:ab:1:1", Precedence: 5, Rated: true, Group: 7, Online: pcc.On, Offline: pcc.Off}
	want.QoS.Class = mobile.Class{QCI: 1, Priority: 2, MayPreempt: true}
	if !reflect.DeepEqual(rule, want) {
		t.Errorf("got %+v, want %+v", rule, want)
	}
}

func TestMediaTypeDecidesTheQCIAndWhetherARateIsGuaranteed(t *testing.T) {
	for name, test := range map[string]struct {
		avps       diameter.AVPs
		qci        uint8
		guaranteed mobile.Bitrate
	}{
		"audio":       {avps: audio, qci: 1, guaranteed: 40000},
		"video":       {avps: number(avp.MediaType, 1), qci: 2, guaranteed: 40000},
		"data":        {avps: number(avp.MediaType, 2), qci: 8},
		"application": {avps: number(avp.MediaType, 3), qci: 2, guaranteed: 40000},
		"control":     {avps: number(avp.MediaType, 4), qci: 6},
		"text":        {avps: number(avp.MediaType, 5), qci: 9},
		"none":        {qci: 9},
		"signalling":  {avps: slices.Concat(audio, number(avp.FlowUsage, 2)), qci: 5},
		"audio with a minimum": {
			avps:       slices.Concat(audio, number(avp.MinRequestedBandwidthUL, 12000)),
			qci:        1,
			guaranteed: 12000,
		},
	} {
		qos := ruleOf(t, test.avps, rates, flowAVP(1, uplink)).QoS

		if qos.Class.QCI != test.qci || qos.Guaranteed != (mobile.Rates{Up: test.guaranteed}) {
			t.Errorf("%s: QCI %d with %+v guaranteed", name, qos.Class.QCI, qos.Guaranteed)
		}
		if qos.Maximum != (mobile.Rates{Up: 40000}) { // the flow has no downlink
			t.Errorf("%s: the MBR is %+v", name, qos.Maximum)
		}
	}
}

func TestRateOfRTCP(t *testing.T) {
	senders := number(avp.RSBandwidth, 600)
	for name, test := range map[string]struct {
		component, flow diameter.AVPs
		want            mobile.Bitrate
	}{
		"a twentieth":       {want: 4000},
		"RS and RR":         {component: slices.Concat(senders, number(avp.RRBandwidth, 900)), want: 1500},
		"a small RS alone":  {component: senders, want: 4000},
		"a large RR alone":  {component: number(avp.RRBandwidth, 9000), want: 9000},
		"a rate of its own": {component: senders, flow: number(avp.MaxRequestedBandwidthDL, 123), want: 123},
	} {
		qos := ruleOf(t, audio, rates, test.component, flowAVP(1, rtcp, downlink, test.flow)).QoS

		if qos.Maximum.Down != test.want || qos.Guaranteed.Down != test.want {
			t.Errorf("%s: got %+v, want %d", name, qos, test.want)
		}
	}
}

func TestHoldClosesTheMediumButNotItsRTCP(t *testing.T) {
	s := new(rxSession)
	uplinkOnly := number(avp.FlowStatus, 0)
	rules := s.accept(t, componentAVP(1, audio, flowAVP(1, uplink, uplinkOnly), flowAVP(2, uplink, rtcp)))
	if rules[0].Closed != flow.Downlink {
		t.Errorf("ENABLED-UPLINK closes %v", rules[0].Closed)
	}

	rules = s.accept(t, componentAVP(1, disabled))
	if rules[0].Closed != flow.Both || rules[1].Closed != 0 {
		t.Errorf("on hold, %v of the medium and %v of its RTCP are closed", rules[0].Closed, rules[1].Closed)
	}
}
