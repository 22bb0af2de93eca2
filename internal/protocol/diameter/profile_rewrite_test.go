package diameter

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

var (
	gyRequest   = Header{Flags: IsRequest, Command: CreditControl, Application: Gy, HopByHop: 1, EndToEnd: 2}
	vendorGroup = &avp.Definition{Key: avp.NewKey(1, 9999), Shape: avp.Grouped}

	// everyChange has a server's profile change all that it can.
	everyChange = &Profile{
		ServiceContextID:  "6.32251@3gpp.org",
		SubscriptionIDs:   []uint32{1, 0},
		TimeWithoutOctets: true,
		Omit:              []avp.Key{avp.UserLocationInfo.Key, avp.OriginStateID.Key},
		Groups:            map[avp.Key]bool{vendorGroup.Key: true},
		Add:               new(Builder).Text(avp.UserName, "prepaid").AVPs(),
	}
)

func messageOf(header Header, fill func(*Builder)) Message {
	b := Begin(header, 0)
	fill(b)
	return b.Message()
}

func appendIdentities(b *Builder, kinds ...uint32) {
	for _, kind := range kinds {
		b.Group(avp.SubscriptionID, func() { b.Uint32(avp.SubscriptionIDType, kind).Text(avp.SubscriptionIDData, "1") })
	}
}

// appendDescription appends groups that have the location, unless that is empty.
func appendDescription(b *Builder, location string) {
	b.Text(avp.UserLocationInfo, location)
	b.Group(avp.ServiceInformation, func() {
		b.Group(avp.PSInformation, func() { b.Text(avp.UserLocationInfo, location).Text(avp.CalledStationID, "apn") })
	})
	b.Group(vendorGroup, func() { b.Text(avp.UserLocationInfo, location) })
}

func fullRequest() Message {
	return messageOf(gyRequest, func(b *Builder) {
		b.Text(avp.SessionID, "s").Text(avp.ServiceContextID, "32251@3gpp.org")
		appendIdentities(b, 0, 3, 1)
		appendDescription(b, "cell1")
		b.Group(avp.MSCC, func() {
			b.Group(avp.UsedServiceUnit, func() { b.Uint32(avp.CCTime, 5).Uint64(avp.CCTotalOctets, 7) })
			b.Group(avp.UsedServiceUnit, func() { b.Uint64(avp.CCTotalOctets, 9) })
		})
	})
}

func TestARequestIsRewrittenAsTheProfileSays(t *testing.T) {
	want := messageOf(gyRequest, func(b *Builder) {
		b.Text(avp.SessionID, "s").Text(avp.ServiceContextID, "6.32251@3gpp.org")
		appendIdentities(b, 1, 0)
		appendDescription(b, "")
		b.Group(avp.MSCC, func() {
			b.Group(avp.UsedServiceUnit, func() { b.Uint32(avp.CCTime, 5) })
			b.Group(avp.UsedServiceUnit, func() { b.Uint64(avp.CCTotalOctets, 9) })
		})
		b.Text(avp.UserName, "prepaid")
	})
	if got := everyChange.Rewrite(fullRequest()); !bytes.Equal(got, want) {
		t.Errorf("got  %x\nwant %x", got, want)
	}
}

func TestAnswersAndTheBaseProtocolOnlyLoseWhatIsOmitted(t *testing.T) {
	for _, header := range []Header{{Command: ReAuth, Application: Gx}, {Flags: IsRequest, Command: DeviceWatchdog}} {
		kept := func(b *Builder) {
			b.Text(avp.ServiceContextID, "other")
			appendIdentities(b, 0, 1)
			b.Group(avp.FailedAVP, func() { b.Uint32(avp.OriginStateID, 1) })
		}
		m := messageOf(header, func(b *Builder) { kept(b.Uint32(avp.OriginStateID, 7)) })
		if got, want := everyChange.Rewrite(m), messageOf(header, kept); !bytes.Equal(got, want) {
			t.Errorf("got  %x\nwant %x", got, want)
		}
	}
}

func TestAMessageThatNeedsNoChangeIsNotCopied(t *testing.T) {
	m := everyChange.Rewrite(fullRequest())
	for _, profile := range []*Profile{nil, {Duplicates: DuplicatesDebited}, everyChange} {
		var got Message
		allocations := testing.AllocsPerRun(10, func() { got = profile.Rewrite(m) })
		if &got[0] != &m[0] || allocations != 0 {
			t.Errorf("%+v copies the message, with %v allocations", profile, allocations)
		}
	}
}

func TestADamagedMessageIsRewrittenWithoutHarm(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := fullRequest()
		for range rapid.IntRange(0, 4).Draw(t, "faults") {
			m[rapid.IntRange(0, len(m)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "octet")
		}
		m = m[:rapid.IntRange(0, len(m)).Draw(t, "length")]
		before := slices.Clone(m)

		got := everyChange.Rewrite(m)
		if !bytes.Equal(m, before) {
			t.Fatal("the original has changed")
		}
		if !bytes.Equal(got, m) && (got.Length() != len(got) || got.Header() != m.Header()) {
			t.Fatalf("the header of %x does not fit", got)
		}
	})
}
