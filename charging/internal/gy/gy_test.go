package gy

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

var anyOctets = rapid.Custom(func(t *rapid.T) mobile.Octets { return mobile.Octets(rapid.Uint64Range(1, 1<<40).Draw(t, "octets")) })

// sumOf adds up one AVP, at any depth, as go-diameter reads it.
func sumOf(avps []*diam.AVP, d *avp.Definition) (sum mobile.Octets) {
	for _, one := range avps {
		switch data := one.Data.(type) {
		case *diam.GroupedAVP:
			sum += sumOf(data.AVP, d)
		case datatype.Unsigned64:
			if one.Code == d.Code() && one.VendorID == d.Vendor() {
				sum += mobile.Octets(data)
			}
		}
	}
	return sum
}

func TestReportsReadBackAsGoDiameterReadsThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := Report{
			Key: Key{Group: mobile.RatingGroup(rapid.Uint32().Draw(t, "group"))}, Asks: rapid.Bool().Draw(t, "asks"), Reports: true, Timed: true,
			Reason: Reason(rapid.IntRange(0, int(PoolExhausted)).Draw(t, "reason")),
		}
		for _, part := range rapid.SliceOfN(rapid.IntRange(0, 3), 1, 4).Draw(t, "parts") {
			want.Used[part] = Usage{Volume: mobile.Volume{Up: anyOctets.Draw(t, "up"), Down: anyOctets.Draw(t, "down")}, Time: time.Second * time.Duration(part)}
		}
		b := diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: diameter.CreditControl, Application: diameter.Gy}, 0)
		Describe(b, &mobile.Connection{IMSI: "001010000000001", APN: "internet", Address: netip.MustParseAddr("10.0.0.1"), Access: mobile.Access{RAT: mobile.EUTRAN}})
		want.Append(b)
		if got := Reports(b.Message().AVPs()); !reflect.DeepEqual(got, []Report{want}) {
			t.Fatalf("read back as %+v", got)
		}
		theirs, err := diam.ReadMessage(bytes.NewReader(b.Message()), dict.Default)
		if err != nil {
			t.Fatal(err)
		}
		if got := (mobile.Volume{Up: sumOf(theirs.AVP, avp.CCInputOctets), Down: sumOf(theirs.AVP, avp.CCOutputOctets)}); got != want.Used.Sum().Volume || sumOf(theirs.AVP, avp.CCTotalOctets) != got.Total() {
			t.Fatalf("go-diameter reads %+v", got)
		}
	})
}

func TestAGrantIsSpentByOneQuotaOnly(t *testing.T) {
	b := new(diameter.Builder)
	granted := Grant{Result: diameter.Success, Volume: meter.Bounds{Total: 100, Up: mobile.Unlimited, Down: mobile.Unlimited}}
	granted.Append(b, Key{Group: 1})
	grants := Grants(b.AVPs(), []Key{{Group: 2}, {1, 10, true}, {1, 20, true}})
	if !grants[0].Empty() || !reflect.DeepEqual(grants[1], granted) || !grants[2].Empty() {
		t.Errorf("granted %+v", grants)
	}
}

func TestZerosThatAServerDoesNotMean(t *testing.T) {
	const none = mobile.Unlimited
	for given, want := range map[meter.Bounds]meter.Bounds{
		{Total: 9}: {Total: 9, Up: none, Down: none}, {Up: 4, Down: 5}: {Total: none, Up: 4, Down: 5}, {}: {}, meter.Unbounded: {},
	} {
		b := new(diameter.Builder)
		b.Group(avp.MSCC, func() { b.Group(avp.GrantedServiceUnit, func() { tgpp.Granted(b, given) }) })
		if got := Grants(b.AVPs(), []Key{{}})[0].Volume; got != want {
			t.Errorf("%+v is taken as %+v", given, got)
		}
	}
}

func TestOnlyAWebAddressIsRedirectedTo(t *testing.T) {
	for address, want := range map[string]string{
		"top.example/up": "http://top.example/up", "https://top.example/a b": "https://top.example/a%20b",
		"http://top.example/\r\nSet-Cookie: a": "", "ftp://top.example": "",
	} {
		if page := NewFinal(address).Page(); page == nil && want != "" || page != nil && page.String() != want {
			t.Errorf("%q leads to %v", address, page)
		}
	}
}
