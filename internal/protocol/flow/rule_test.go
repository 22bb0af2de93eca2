package flow

import (
	"strings"
	"testing"
)

func TestRulesAreWrittenFromTheRemoteEnd(t *testing.T) {
	const withPorts = "permit out 17 from 192.0.2.0/24 53,80-90 to assigned 1000"
	for text, want := range map[string]string{
		"permit out ip from any to any":                 "permit out ip from any to assigned",
		"permit in 6 from 10.45.0.2 5 to 192.0.2.1 443": "permit out 6 from 192.0.2.1/32 443 to 10.45.0.2/32 5",
		"Permit out udp from assigned to 2001:db8::/32": "permit out 17 from 2001:db8::/32 to assigned",

		"permit out 17 from 192.0.2.77/24 53,80-90 to assigned 1000": withPorts,
		"permit out 17 from 192.0.2.0/24 53, 80-90 to assigned 1000": withPorts,
	} {
		if got, err := Parse(text); err != nil || got.String() != want {
			t.Errorf("%q reads as %q (%v)", text, got, err)
		}
	}
}

func TestMalformedRulesAreRefused(t *testing.T) {
	for _, text := range []string{
		"",
		"permit out ip from any to",
		"permit out ip from to any",
		"allow out ip from any to any",
		"permit up ip from any to any",
		"permit out 256 from any to any",
		"permit out ip from !192.0.2.1 to any",
		"permit out 6 from any 9-1 to any",
		"permit out 6 from any 65536 to any",
		"permit out 6 from any " + strings.Repeat("1,", 32) + "1 to any",
		"permit out 6 from any to any 80 established",
	} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q was accepted as %q", text, got)
		}
	}
}

func TestTheDirectionIsAsWritten(t *testing.T) {
	for text, want := range map[string]Directions{
		"permit out tcp from any to assigned": Downlink,
		"permit in icmp from any to any":      Uplink,
		"deny out ip from assigned to any":    Uplink,
	} {
		if got, err := Parse(text); err != nil || got.Directions != want {
			t.Errorf("%q has directions %d (%v), want %d", text, got.Directions, err, want)
		}
	}
}

func TestAConfiguredFilterIsWrittenAsItWasRead(t *testing.T) {
	for text, want := range map[string]Directions{
		"permit out 6 from 192.0.2.0/24 443 to assigned": Both,
		"permit in 17 from assigned 5 to any 53":         Uplink,
	} {
		var f Filter
		if err := f.UnmarshalText([]byte(text)); err != nil || f.Directions != want || f.ConfigString() != text {
			t.Errorf("%q reads as %q with directions %d: %v", text, f.ConfigString(), f.Directions, err)
		}
	}
	if new(Filter).UnmarshalText([]byte("deny out ip from any to any")) == nil {
		t.Error("a configuration may deny")
	}
}

func TestWhatAConfigurationCannotSayIsRemarked(t *testing.T) {
	f := Filter{Directions: Downlink, Deny: true, TOS: 0xb8, TOSMask: 0xfc}
	if got := f.ConfigString(); got != "deny out ip from any to assigned (downlink only) (TOS 0xb8/0xfc)" {
		t.Errorf("got %q", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("permit out 17 from 192.0.2.0/24 53,80-90 to assigned 1000")
	f.Fuzz(func(t *testing.T, text string) {
		first, err := Parse(text)
		if err != nil {
			return
		}
		if second, err := Parse(first.String()); err != nil || second.String() != first.String() {
			t.Fatalf("%q reads as %q, then %q (%v)", text, first, second, err)
		}
	})
}
