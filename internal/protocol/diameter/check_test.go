package diameter

import (
	"cmp"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func nested(depth int) AVPs {
	if depth == 0 {
		return nil
	}
	b := new(Builder)
	return b.Group(avp.MSCC, func() { b.Raw(nested(depth - 1)) }).AVPs()
}

func TestCheckFindsTheFirstFault(t *testing.T) {
	unknown := func(mandatory bool) AVPs {
		return new(Builder).Uint32(&avp.Definition{Key: avp.NewKey(1, 99), Mandatory: mandatory}, 1).AVPs()
	}
	for name, test := range map[string]struct {
		avps AVPs
		want Result
	}{
		"unknown":           {unknown(false), 0},
		"unknown mandatory": {unknown(true), AVPUnsupported},
		"cut short":         {Success.Body()[:10], InvalidAVPLength},
		"short number":      {new(Builder).Bytes(avp.RatingGroup, 1).AVPs(), InvalidAVPLength},
		"deep":              {nested(MaxNesting), 0},
		"too deep":          {nested(MaxNesting + 1), InvalidAVPValue},
	} {
		if got := cmp.Or(test.avps.Check(), &Fault{}).Result; got != test.want {
			t.Errorf("%s: result %d, want %d", name, got, test.want)
		}
	}
}

func TestAFaultNamesItsAVPByAnExample(t *testing.T) {
	missing := Success.Body().Require(avp.ResultCode, avp.CCRequestNumber, avp.SessionID)
	equal(t, "error", missing.Error(), "CC-Request-Number is missing (result 5005)")
	equal(t, "result", missing.AVPs().Result(0), MissingAVP)
	equal(t, "example", hexOf(missing.AVPs().Find(avp.FailedAVP)), "0000019f 4000000c 00000000")

	unknown := &Fault{Result: AVPUnsupported, AVP: avp.NewKey(1, 99)}
	equal(t, "unknown example", hexOf(unknown.AVPs().Find(avp.FailedAVP)), "00000001 c000000c 00000063")
	equal(t, "no AVP to blame", (&Fault{Result: TooBusy}).AVPs().Has(avp.FailedAVP), false)
	equal(t, "nothing missing", Success.Body().Require(avp.ResultCode), nil)
}

func TestWhichSessionIDsCanBeKeys(t *testing.T) {
	longest := SessionID(strings.Repeat("a", 512))
	for id, want := range map[SessionID]bool{
		longest:       true,
		longest + "a": false,
		"":            false,
		"\x00a":       false,
		"\xff":        false,
	} {
		equal(t, "usable", id.Check() == nil, want)
	}
}

func FuzzRequest(f *testing.F) {
	seed := Begin(Header{Command: CreditControl}, 0)
	seed.Text(avp.SessionID, "a;1;g2")
	seed.Raw(nested(3))
	seed.Result(Success)
	f.Add([]byte(seed.Message()))

	f.Fuzz(func(t *testing.T, b []byte) {
		if len(b) < HeaderSize {
			return
		}
		request := Request{Message: b}
		request.SessionID().Owner()
		request.Origin()
		request.Result()
		if request.AVPs().Check() != nil {
			return
		}
		answer := request.Caller().Answer(Identity{Host: "a", Realm: "b"}, Success.Body())
		if fault := answer.AVPs().Check(); fault != nil {
			t.Fatalf("the answer to a good request is malformed: %v", fault)
		}
	})
}
