package media

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

var (
	uplink   = description("permit in 17 from 10.0.0.1 5000 to 198.51.100.1 6000")
	downlink = description("permit out 17 from 198.51.100.1 6000 to 10.0.0.1 5000")
	audio    = number(avp.MediaType, 0)
	rtcp     = number(avp.FlowUsage, 1)
	disabled = number(avp.FlowStatus, 3)
	removed  = number(avp.FlowStatus, 4)
	rates    = slices.Concat(number(avp.MaxRequestedBandwidthUL, 40000), number(avp.MaxRequestedBandwidthDL, 80000))

	settings = config.Media{Precedence: 5, Priority: 2, RatingGroup: 7, Online: true, Maximum: 160000}
)

func number(d *avp.Definition, n uint32) diameter.AVPs {
	return new(diameter.Builder).Uint32(d, n).AVPs()
}

func description(filter string) diameter.AVPs {
	return new(diameter.Builder).Text(avp.FlowDescription, filter).AVPs()
}

func group(d *avp.Definition, members ...diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	return b.Group(d, func() { b.Raw(slices.Concat(members...)) }).AVPs()
}

func componentAVP(n uint32, members ...diameter.AVPs) diameter.AVPs {
	return group(avp.MediaComponentDescription, number(avp.MediaComponentNumber, n), slices.Concat(members...))
}

func flowAVP(n uint32, members ...diameter.AVPs) diameter.AVPs {
	return group(avp.MediaSubComponent, number(avp.FlowNumber, n), slices.Concat(members...))
}

// rxSession is a service with its streams, and the AF that is told of them.
type rxSession struct {
	service Service
	streams Streams
	actions []Action // that the AF subscribes to
	told    []string
}

// request takes an AA-Request, as the PCRF does.
func (s *rxSession) request(avps ...diameter.AVPs) diameter.Result {
	service, result := s.service.With(slices.Concat(avps...))
	if !result.IsSuccess() {
		return result
	}
	streams, result := Authorize(&service, s.streams, 0xab, &settings)
	if result.IsSuccess() {
		s.service = service
		s.streams = streams
	}
	return result
}

func (s *rxSession) accept(t *testing.T, avps ...diameter.AVPs) pcc.Rules {
	t.Helper()
	if result := s.request(avps...); result != diameter.Success {
		t.Fatalf("refused with %d", result)
	}
	return s.streams.AddTo(nil)
}

func names(rules pcc.Rules) string {
	var all []string
	for _, rule := range rules {
		all = append(all, rule.Name)
	}
	return strings.Join(all, " ")
}

func TestFlowsAreAddedAndRemovedByLaterRequests(t *testing.T) {
	s := new(rxSession)
	for i, step := range []struct {
		request diameter.AVPs
		want    string
	}{
		{request: componentAVP(1, flowAVP(1, uplink), flowAVP(2)), want: "rx:ab:1:1"},
		{request: componentAVP(1, flowAVP(2, uplink)), want: "rx:ab:1:1 rx:ab:1:2"},
		{request: componentAVP(2, flowAVP(1, uplink)), want: "rx:ab:1:1 rx:ab:1:2 rx:ab:2:1"},
		{request: componentAVP(1, flowAVP(1, removed)), want: "rx:ab:1:2 rx:ab:2:1"},
		{request: componentAVP(1, removed), want: "rx:ab:2:1"},
	} {
		if got := names(s.accept(t, step.request)); got != step.want {
			t.Fatalf("request %d leaves %q, want %q", i, got, step.want)
		}
	}
}

func TestWhatARequestLeavesOutStays(t *testing.T) {
	s := new(rxSession)
	s.accept(t, componentAVP(1, audio, rates, flowAVP(1, uplink, downlink)))

	rule := s.accept(t, componentAVP(1, number(avp.MaxRequestedBandwidthUL, 1000)))[0]

	want := mobile.Rates{Up: 1000, Down: 80000}
	if rule.QoS.Maximum != want || rule.QoS.Class.QCI != 1 || len(rule.Filters) != 2 {
		t.Errorf("got %+v", rule)
	}
}

func TestRefusedRequestChangesNothing(t *testing.T) {
	var manyFlows, manyComponents diameter.AVPs
	for n := range uint32(17) {
		manyFlows = append(manyFlows, flowAVP(n, uplink)...)
		manyComponents = append(manyComponents, componentAVP(n)...)
	}
	for name, test := range map[string]struct {
		request diameter.AVPs
		want    diameter.Result
	}{
		"component without a number": {request: group(avp.MediaComponentDescription, audio), want: 5061},
		"flow without a number":      {request: componentAVP(1, group(avp.MediaSubComponent, uplink)), want: 5061},
		"malformed filter":           {request: componentAVP(1, flowAVP(1, description("permit"))), want: 5062},
		"filter that denies": {
			request: componentAVP(1, flowAVP(1, description("deny in ip from any to any"))),
			want:    5062,
		},
		"too many filters":    {request: componentAVP(1, flowAVP(1, slices.Repeat(uplink, 20))), want: 5062},
		"too many flows":      {request: componentAVP(1, manyFlows), want: 5063},
		"too many components": {request: manyComponents, want: 5063},
		"too much guaranteed": {request: componentAVP(1, flowAVP(3, downlink)), want: 5063},
	} {
		t.Run(name, func(t *testing.T) {
			s := new(rxSession)
			before := s.accept(t, componentAVP(1, audio, rates, flowAVP(1, downlink), flowAVP(2, downlink)))

			if got := s.request(componentAVP(1, disabled), test.request); got != test.want {
				t.Errorf("got %d, want %d", got, test.want)
			}
			if after := s.accept(t); !reflect.DeepEqual(after, before) {
				t.Errorf("the rules have become %+v", after)
			}
		})
	}
}
