package policy

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func flowOf(description string, more ...diameter.AVPs) diameter.AVPs {
	return group(avp.FlowInformation, append(more, text(avp.FlowDescription, description))...)
}

// pushFlows installs the rule "r" in a session whose UE is 10.0.0.1.
func pushFlows(t *testing.T, flows ...diameter.AVPs) *fixture {
	f := established(t, config.Standard)
	f.push(install(group(avp.ChargingRuleDefinition, append(flows, named("r"))...)))
	f.settle()
	return f
}

func TestAFilterIsEnforcedWithTheUEAtItsOwnEnd(t *testing.T) {
	const (
		assigned = "permit out 17 from 192.0.2.1/32 53 to assigned"
		address  = "permit out 17 from 192.0.2.1/32 53 to 10.0.0.1/32"
	)
	for description, want := range map[string]string{
		"permit out udp from 192.0.2.1 53 to assigned": assigned,
		"permit out udp from assigned to 192.0.2.1 53": assigned,
		"permit in udp from assigned to 192.0.2.1 53":  assigned,
		"permit in udp from 192.0.2.1 53 to assigned":  assigned,
		"permit out 17 from 192.0.2.1 53 to 10.0.0.1":  address,
		"permit out 17 from 10.0.0.1 to 192.0.2.1 53":  address,
		"permit in 17 from 10.0.0.1 to 192.0.2.1 53":   address,
		"permit in 17 from 192.0.2.1 53 to 10.0.0.1":   address,
		"permit out 17 from 10.0.0.1 5 to any":         "permit out 17 from any to 10.0.0.1/32 5",
	} {
		f := pushFlows(t, flowOf(description, number(avp.FlowDirection, 2)))
		f.expect("RAA 2001")
		if got := f.session.Rules.Find("r").Filters[0].String(); got != want {
			t.Errorf("%q is enforced as %q", description, got)
		}
	}
}

// The numbers are those of TS 29.212, 5.3.38.
func TestAFilterThatCannotBeEnforcedFailsItsRule(t *testing.T) {
	const all = "permit out ip from any to any"
	tests := map[string]struct {
		avps diameter.AVPs
		code string
	}{
		"SPI":                {flowOf(all, text(avp.SecurityParameterIndex, "\x00\x00\x12\x34")), "12"},
		"flow label":         {flowOf(all, text(avp.FlowLabel, "\x01\x23\x45")), "12"},
		"short direction":    {flowOf(all, text(avp.FlowDirection, "\x01")), "12"},
		"another UE":         {flowOf("permit out ip from any to 10.0.0.2"), "12"},
		"reversed, with any": {flowOf("permit out 17 from any to 192.0.2.1 53"), "12"},
		"both ends assigned": {flowOf("permit out ip from assigned to assigned"), "12"},
		"mixed IP versions":  {flowOf("permit out ip from 2001:db8::1 to 10.0.0.1"), "12"},
		"ports in ICMP":      {flowOf("permit out icmp from any 8 to assigned"), "12"},
		"no remote host":     {flowOf("permit out ip from 0.0.0.0 to assigned"), "12"},
		"an application":     {text(avp.TDFApplicationIdentifier, "video"), "14"},
		"an option":          {flowOf("permit out 6 from any to any established"), "16"},
		"an option's list":   {flowOf("permit out 6 from any to any 80 tcpflags syn"), "16"},
		"negation":           {flowOf("permit out ip from !192.0.2.0/24 to assigned"), "16"},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			pushFlows(t, flowOf(all), test.avps).expect("RAA 5142 r:INACTIVE:" + test.code)
		})
	}
}

func TestARuleMayHaveFiltersOfAnotherIPVersionButNotOnlyThose(t *testing.T) {
	ipv6 := flowOf("permit out ip from 2001:db8::/32 to assigned")
	pushFlows(t, ipv6, flowOf("permit out ip from 192.0.2.0/24 to assigned")).expect("RAA 2001")
	pushFlows(t, ipv6).expect("RAA 5142 r:INACTIVE:12")
}

func TestEachDescriptionOfAFlowInformationIsAFilter(t *testing.T) {
	second := text(avp.FlowDescription, "permit out 6 from any to any")
	f := pushFlows(t, flowOf("permit out 17 from any to any", second))
	if got := f.session.Rules.Find("r").Filters; len(got) != 2 {
		t.Errorf("the filters are %v", got)
	}
}
