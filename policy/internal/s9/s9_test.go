package s9

import (
	"bytes"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func number(d *avp.Definition, n uint32) diameter.AVPs {
	return new(diameter.Builder).Uint32(d, n).AVPs()
}

func TestFindReturnsTheGroupOfOneKindAndID(t *testing.T) {
	b := new(diameter.Builder)
	Wrap(b, avp.SubsessionEnforcementInfo, 2, number(avp.RATType, 10))
	Wrap(b, avp.SubsessionDecisionInfo, 1, number(avp.RATType, 11))
	Wrap(b, avp.SubsessionDecisionInfo, 2, number(avp.RATType, 12))

	want := slices.Concat(number(avp.SubsessionID, 2), number(avp.RATType, 12))
	if got := Find(b.AVPs(), avp.SubsessionDecisionInfo, 2); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
	if got := Find(b.AVPs(), avp.SubsessionEnforcementInfo, 1); got != nil {
		t.Errorf("found %x", got)
	}
}

func TestResultIsTheSubsessionsOwnOrElseTheMessages(t *testing.T) {
	for _, test := range []struct {
		content       diameter.AVPs
		message, want diameter.Result
	}{
		{message: 2001, want: 2001},
		{message: 5012, want: 5012},
		{message: 5470, want: 2001},
		{content: number(avp.ResultCode, 5030), message: 5470, want: 5030},
		{content: number(avp.ExperimentalResultCode, 5140), message: 5470, want: 5140},
	} {
		if got := Result(test.content, test.message); got != test.want {
			t.Errorf("%x in a message with %d gives %d, want %d", test.content, test.message, got, test.want)
		}
	}
}

func TestFlattenUngroupsTheResultAndDropsWhatIsTheMessages(t *testing.T) {
	b := new(diameter.Builder)
	b.Uint32(avp.RATType, 1004)
	b.Group(avp.ExperimentalResult, func() {
		b.Uint32(avp.VendorID, avp.TGPP)
		b.Uint32(avp.ExperimentalResultCode, 5140)
	})
	b.Text(avp.ErrorMessage, "no")
	b.Group(avp.SupportedFeatures, func() { b.Uint32(avp.FeatureListID, 1) })

	want := slices.Concat(number(avp.ExperimentalResultCode, 5140), number(avp.RATType, 1004))
	if got := Flatten(b.AVPs()); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestPayloadNamesNoSessionOrNode(t *testing.T) {
	b := new(diameter.Builder)
	b.Text(avp.SessionID, "af.visited;1")
	b.Origin(diameter.Identity{Host: "af.visited", Realm: "visited"})
	b.Destination(diameter.Identity{Host: "pcrf.visited", Realm: "visited"})
	b.Uint32(avp.SpecificAction, 4)
	b.Text(avp.RouteRecord, "dra.visited")

	if got, want := Payload(b.AVPs()), number(avp.SpecificAction, 4); !bytes.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
