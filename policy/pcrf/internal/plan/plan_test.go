package plan

import (
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

const imsi = "001010000000001"

func compileYAML(t *testing.T, plans string) *List {
	t.Helper()
	const node = "node: {host: pcrf}\ndiameter: {listen: '127.0.0.1:3868', peers: [{host: ocs}]}\n"
	c, err := config.Parse("test.yaml", []byte(node+"pcrf: {plans: ["+plans+"]}"))
	if err != nil {
		t.Fatal(err)
	}
	return Compile(c.PCRF.Plans)
}

// onlyPlan compiles one plan, given by its keys, that has no conditions.
func onlyPlan(t *testing.T, keys string) *Plan {
	t.Helper()
	return compileYAML(t, "{name: only, "+keys+"}").Select(Connection{IMSI: imsi})
}

func TestFirstPlanWhoseConditionsAllHoldIsSelected(t *testing.T) {
	list := compileYAML(t, `
  {name: listed, subscribers: ["001010000000001"], apns: [ims]},
  {name: range, subscribers: ["001010000000010-001010000000019"]},
  {name: prefix, subscribers: ["00102"]},
  {name: iot, rats: [nb-iot, lte-m]},
  {name: abroad, roaming: [outbound]},
  {name: internet, apns: [internet]}`)

	for connection, want := range map[Connection]string{
		{IMSI: imsi, APN: "ims", RAT: mobile.NBIoT}:              "listed",
		{IMSI: imsi, APN: "internet"}:                            "internet",
		{IMSI: "001010000000002", APN: "ims"}:                    "",
		{IMSI: "001010000000010"}:                                "range",
		{IMSI: "001010000000019"}:                                "range",
		{IMSI: "001010000000020"}:                                "",
		{IMSI: "001029999999999"}:                                "prefix",
		{IMSI: imsi, RAT: mobile.LTEM, Roaming: mobile.Outbound}: "iot",
		{IMSI: imsi, RAT: mobile.WLAN, Roaming: mobile.Outbound}: "abroad",
		{IMSI: imsi, RAT: mobile.WLAN, Roaming: mobile.Inbound}:  "",
	} {
		got := ""
		if p := list.Select(connection); p != nil {
			got = p.configured.Name
		}
		if got != want {
			t.Errorf("%+v has the plan %q, want %q", connection, got, want)
		}
	}
}

func TestRules(t *testing.T) {
	for keys, want := range map[string]string{
		"": "default",
		"rules: [{name: web}, {name: video, precedence: 10}]": "video web",
		"predefined: [zero]": "zero",
	} {
		var names []string
		for _, rule := range onlyPlan(t, keys).Policy(pcc.SessionQoS{}, 0).Rules {
			names = append(names, rule.Name)
		}
		if got := strings.Join(names, " "); got != want {
			t.Errorf("{%s} has the rules %q, want %q", keys, got, want)
		}
	}
}

func TestWhatThePlanLeavesOutIsAsSubscribed(t *testing.T) {
	subscribed := pcc.SessionQoS{AMBR: mobile.Rates{Up: 1, Down: 2}, Class: mobile.Class{QCI: 9, Priority: 9}}
	for keys, want := range map[string]pcc.SessionQoS{
		"":                 subscribed,
		"ambr: {down: 20}": {AMBR: mobile.Rates{Up: 1, Down: 20}, Class: subscribed.Class},
		"qos: {qci: 8, priority: 3}": {
			AMBR:  subscribed.AMBR,
			Class: mobile.Class{QCI: 8, Priority: 3, Preemptable: true},
		},
	} {
		if got := onlyPlan(t, keys).Policy(subscribed, 0).QoS; got != want {
			t.Errorf("{%s} gives %+v, want %+v", keys, got, want)
		}
	}
}

const fairUse = "ambr: {up: 50, down: 90}, fair_use: {volume: 1000, ambr: {down: 8}}"

func TestFairUseThrottlesFromTheLastOctetOfTheVolume(t *testing.T) {
	p := onlyPlan(t, fairUse)
	if p.Period() != 720*time.Hour {
		t.Errorf("the default period is %v", p.Period())
	}

	for used, want := range map[mobile.Octets]mobile.Rates{999: {Up: 50, Down: 90}, 1000: {Up: 50, Down: 8}} {
		if got := p.Policy(pcc.SessionQoS{}, used).QoS.AMBR; got != want {
			t.Errorf("after %d octets the APN-AMBR is %+v, want %+v", used, got, want)
		}
	}
	if !p.Monitors(999) || p.Monitors(1000) {
		t.Error("usage is to be monitored until the volume is used up")
	}
	if onlyPlan(t, "").Monitors(0) {
		t.Error("a plan without fair use monitors usage")
	}
}

func TestThresholdIsAShareOfWhatIsLeftRoundedUp(t *testing.T) {
	for sessions, want := range []mobile.Octets{100, 100, 50, 34} {
		b := new(diameter.Builder)
		onlyPlan(t, fairUse).AppendThreshold(b, 900, sessions)

		information := b.AVPs().Find(avp.UsageMonitoringInformation)
		if got, _ := information.Find(avp.GrantedServiceUnit).Octets(avp.CCTotalOctets); got != want {
			t.Errorf("one of %d sessions gets %d octets, want %d", sessions, got, want)
		}
		if level := information.Uint32Or(avp.UsageMonitoringLevel, 99); level != 0 {
			t.Errorf("Usage-Monitoring-Level is %d, want SESSION_LEVEL", level)
		}
	}
}

func TestOnlyReportsOfFairUseAreAdded(t *testing.T) {
	b := new(diameter.Builder)
	report := func(key string, octets mobile.Octets) {
		b.Group(avp.UsageMonitoringInformation, func() {
			b.Text(avp.MonitoringKey, key)
			b.Group(avp.UsedServiceUnit, func() { b.Octets(avp.CCTotalOctets, octets) })
		})
	}

	report("video", 500)
	if total, reported := AddUsage(7, b.AVPs()); total != 7 || reported {
		t.Errorf("another key gives %d, %v", total, reported)
	}
	report("fair-use", 30)
	if total, reported := AddUsage(7, b.AVPs()); total != 37 || !reported {
		t.Errorf("got %d, %v, want 37, true", total, reported)
	}
	if total, _ := AddUsage(mobile.Unlimited-1, b.AVPs()); total != mobile.Unlimited {
		t.Errorf("the total has passed its bound: %d", total)
	}
}
