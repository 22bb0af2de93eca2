package mobile

import "testing"

func TestSpellingsOfAUserAreOne(t *testing.T) {
	for identity, want := range map[string]IMSI{
		"001010000000001": "001010000000001",
		"001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org":  "001010000000001",
		"6001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org": "001010000000001",
		"023415000000001@NAI.epc.mnc015.mcc234.3gppnetwork.org":  "23415000000001",
		"someone@example.org": "", "": "",
	} {
		if got := IMSIOf(identity); got != want {
			t.Errorf("%q is %q, want %q", identity, got, want)
		}
	}
}
