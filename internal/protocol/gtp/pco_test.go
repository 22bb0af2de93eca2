package gtp

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
)

func optionsIn(carrier Tag, containers string) Options {
	return IEs(new(Builder).Octets(carrier, fromHex("80"+containers)...).buf).options()
}

func TestOptionsGetOnlyWhatTheyAskFor(t *testing.T) {
	const mtu, v6 = "80 0010 02 0578 ", "10 20010db8000000000000000000000053"
	servers := []netip.Addr{
		netip.MustParseAddr("2001:db8::53"),
		netip.MustParseAddr("1.1.1.1"),
		netip.MustParseAddr("2.2.2.2"),
	}
	for asked, want := range map[string]string{
		"8021 10 01070010 030600000000 830600000000":     "8021 0a 0307000a 830602020202",
		"ff00 03 010203 000d 00":                         "000d 04 01010101 000d 04 02020202",
		"0003 00 0001 00 000c 00 0005 00":                "0005 01 02 000c 04 01010101 0003 " + v6 + " 0001 " + v6,
		"c023 08 01090008 0161 0162":                     "c023 05 0209000500",
		"c223 06 01040006 01aa c223 07 02040007 01bb 61": "c223 04 03040004",
	} {
		for _, carrier := range []Tag{PCO, AdditionalPCO, ExtendedPCO} {
			options := optionsIn(carrier, asked)
			if options.Carrier != carrier {
				t.Errorf("options in IE %d are said to be in %d", carrier, options.Carrier)
			}
			expectOctets(t, options.Answer(servers, servers[:2], 1400), mtu+want)
		}
	}
}

func TestCredentials(t *testing.T) {
	for containers, want := range map[string]Credentials{
		"c023 08 01090008 0161 0162": {Protocol: PAP, ID: 9, Name: "a", Password: []byte("b")},
		"c023 08 01090008 0161 0262": {Protocol: PAP, ID: 9, Name: "a"},
		"c023 03 010900":             {},
		"c223 06 01040006 01aa c223 07 02040007 01bb 61": {
			Protocol: CHAP, ID: 4, Name: "a", Password: []byte{0xbb}, Challenge: []byte{0xaa},
		},
	} {
		if got := optionsIn(PCO, containers).Credentials; !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads as %+v, want %+v", containers, got, want)
		}
	}
}

func TestAnAnswerHasOnlyTheContainersThatFit(t *testing.T) {
	answer := optionsIn(PCO, "0003 00").Answer(slices.Repeat([]netip.Addr{ipv6}, 20), nil, 1400)
	if want := 1 + 5 + 12*19; len(answer) != want { // a thirteenth server would make 253
		t.Errorf("it has %d octets, want %d", len(answer), want)
	}
}

func TestARequestWithoutOptionsGetsNone(t *testing.T) {
	expectOctets(t, IEs(nil).options().Answer([]netip.Addr{ipv4}, nil, 1400), "")
}
