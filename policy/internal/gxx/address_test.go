package gxx

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func TestAddressHasItsFamilyAndReadsBack(t *testing.T) {
	for name, want := range map[string]string{
		"":            "",
		"192.0.2.1":   "\x00\x01\xc0\x00\x02\x01",
		"2001:db8::1": "\x00\x02\x20\x01\x0d\xb8\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01",
		"agw.example": "\x00\x10agw.example",
	} {
		avps := AppendAddress(new(diameter.Builder), name).AVPs()

		if got := avps.Text(avp.ANGWAddress); got != want {
			t.Errorf("%q is written as %x, want %x", name, got, want)
		}
		if got := ReadAddress(avps); got != name {
			t.Errorf("%q reads back as %q", name, got)
		}
	}
}
