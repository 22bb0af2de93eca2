package flow

import "testing"

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"permit out ip from any to any":                              "permit out ip from any to assigned",
		"permit out 17 from 192.0.2.77/24 53,80-90 to assigned 1000": "permit out 17 from 192.0.2.0/24 53,80-90 to assigned 1000",
		"permit in 6 from 10.45.0.2 5 to 192.0.2.1 443":              "permit out 6 from 192.0.2.1/32 443 to 10.45.0.2/32 5",
		"Permit out udp from assigned to 2001:db8::/32":              "permit out 17 from 2001:db8::/32 to assigned",
	} {
		if got, err := Parse(text); err != nil || got.String() != want {
			t.Errorf("%q reads as %q (%v)", text, got, err)
		}
	}
	for _, text := range []string{
		"", "permit out ip from any to", "permit out 256 from any to any", "permit out ip from !192.0.2.1 to any",
		"permit out 6 from any 9-1 to any", "permit out 6 from any 65536 to any", "permit out 6 from any to any 80 established",
	} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q was accepted as %q", text, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("permit out 17 from 192.0.2.0/24 53,80-90 to assigned 1000")
	f.Fuzz(func(t *testing.T, text string) {
		if first, err := Parse(text); err == nil {
			if second, err := Parse(first.String()); err != nil || second.String() != first.String() {
				t.Fatalf("%q reads as %q, then %q (%v)", text, first, second, err)
			}
		}
	})
}
