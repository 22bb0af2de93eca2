package mobile

import (
	"encoding/hex"
	"testing"
)

func TestPLMNSurvivesTheWire(t *testing.T) {
	for plmn, octets := range map[PLMN]string{"00101": "00f110", "001001": "001100", "310410": "130014"} {
		if got := hex.EncodeToString(plmn.Octets()); got != octets {
			t.Errorf("%s packs as %s, want %s", plmn, got, octets)
		}
		if got := ParsePLMN(plmn.Octets()); got != plmn {
			t.Errorf("%s reads back as %s", plmn, got)
		}
	}
}

func TestTBCDRefusesWhatIsNotDigits(t *testing.T) {
	for packed, want := range map[string]string{"2143f5": "12345", "2143": "1234", "21ffff": "12", "2a": "", "f121": "", "111111111111111111": ""} {
		octets, _ := hex.DecodeString(packed)
		if got := ParseTBCD(octets); got != want {
			t.Errorf("%s reads as %q, want %q", packed, got, want)
		}
	}
}

func TestSpellingsOfAnAPNAreOne(t *testing.T) {
	for _, name := range []string{"my.net", "My.NET", "my.net.MNC001.mcc001.gprs", "my.net.apn.epc.mnc001.mcc001.3gppnetwork.org"} {
		if got := NormalAPN(name); got != "my.net" {
			t.Errorf("%s became %s", name, got)
		}
	}
	if got := NormalAPN("my.mncorp"); got != "my.mncorp" {
		t.Errorf("a label that only looks like a suffix was cut: %s", got)
	}
}

func TestUnits(t *testing.T) {
	for text, want := range map[string]Octets{"1MB": 1e6, "1 MiB": 1 << 20, "1.5kB": 1500, "42": 42} {
		var got Octets
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%s reads as %d (%v), want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MB", "-1", "1Mbps", "1e3", "99999999TB"} {
		if new(Octets).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was accepted as a volume", text)
		}
	}
}

func TestAMoveNamesWhatChanged(t *testing.T) {
	old := Access{RAT: EUTRAN, Network: "00101", Location: Location{TAI: "aaaaa", ECGI: "1111111"}}
	moved := old
	moved.Network, moved.Location.ECGI = "00102", "2222222"
	if got := moved.ChangesFrom(old); got != NetworkChanged|ECGIChanged {
		t.Errorf("changes are %b", got)
	}
	if got := ParseLocation(moved.Location.Octets()); got != moved.Location {
		t.Errorf("location reads back as %+v", got)
	}
}
