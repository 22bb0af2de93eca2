package diameter

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Members that go-diameter's credit-control dictionary also has.
var (
	numbers = []*avp.Definition{avp.RatingGroup, avp.ValidityTime, avp.ResultCode, avp.VolumeQuotaThreshold}
	amounts = []*avp.Definition{avp.CCTotalOctets, avp.CCInputOctets}
	texts   = []*avp.Definition{avp.SessionID, avp.ServiceContextID, avp.SGSNMCCMNC}
	groups  = []*avp.Definition{avp.MSCC, avp.UsedServiceUnit, avp.ServiceInformation}
)

func buildAny(t *rapid.T, b *Builder, depth int) {
	for range rapid.IntRange(1, 4).Draw(t, "count") {
		switch rapid.IntRange(0, 3-depth/3).Draw(t, "kind") {
		case 0:
			b.Uint32(rapid.SampledFrom(numbers).Draw(t, "avp"), rapid.Uint32().Draw(t, "value"))
		case 1:
			b.Uint64(rapid.SampledFrom(amounts).Draw(t, "avp"), rapid.Uint64().Draw(t, "value"))
		case 2:
			b.Text(rapid.SampledFrom(texts).Draw(t, "avp"), rapid.StringN(1, 9, -1).Draw(t, "value"))
		default:
			b.Group(rapid.SampledFrom(groups).Draw(t, "avp"), func() { buildAny(t, b, depth+1) })
		}
	}
}

func ourReading(avps AVPs) (text string) {
	for one := range avps.Each {
		text += fmt.Sprintf("%d/%d=", one.Key.Code(), one.Key.Vendor())
		switch n, _ := one.Data.Number(); avp.Lookup(one.Key).Shape {
		case avp.Grouped:
			text += "{" + ourReading(one.Data) + "}"
		case avp.Variable:
			text += strconv.Quote(string(one.Data))
		default:
			text += fmt.Sprint(n, " ")
		}
	}
	return text
}

func theirReading(avps []*diam.AVP) (text string) {
	for _, one := range avps {
		text += fmt.Sprintf("%d/%d=", one.Code, one.VendorID)
		switch data := one.Data.(type) {
		case *diam.GroupedAVP:
			text += "{" + theirReading(data.AVP) + "}"
		case datatype.UTF8String:
			text += strconv.Quote(string(data))
		default:
			text += fmt.Sprintf("%d ", data)
		}
	}
	return text
}

func TestReadingEqualsGoDiameters(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		header := Header{IsRequest, CreditControl, Gy, rapid.Uint32Min(1).Draw(t, "hop"), rapid.Uint32Min(1).Draw(t, "end")}
		b := Begin(header, 0)
		buildAny(t, b, 0)
		ours := b.Message()
		theirs, err := diam.ReadMessage(bytes.NewReader(ours), dict.Default)
		if err != nil || ours.AVPs().Check() != nil || ours.Header() != header || theirs.Header.EndToEndID != header.EndToEnd {
			t.Fatalf("%x: %v, %v", []byte(ours), err, ours.AVPs().Check())
		}
		if ourReading(ours.AVPs()) != theirReading(theirs.AVP) {
			t.Fatalf("we read %s\nthey read %s", ourReading(ours.AVPs()), theirReading(theirs.AVP))
		}
		if again, _ := theirs.Serialize(); !bytes.Equal(again, ours) {
			t.Fatalf("we wrote %x\nthey wrote %x", []byte(ours), again)
		}
	})
}

func TestAnAVPIsItsCodeItsVendorAndItsLevel(t *testing.T) {
	b := new(Builder).Uint32(&avp.Definition{Key: avp.NewKey(avp.ResultCode.Code(), 9)}, 5012)
	b.Group(avp.MSCC, func() { b.Result(CreditLimitReached) }).Result(Success)
	if got := b.AVPs().Result(0); got != Success {
		t.Errorf("result %d", got)
	}
}

func nested(depth int) AVPs {
	if depth == 0 {
		return nil
	}
	b := new(Builder)
	return b.Group(avp.MSCC, func() { b.Raw(nested(depth - 1)) }).AVPs()
}

func TestCheck(t *testing.T) {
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

func TestTimeCrosses2036(t *testing.T) {
	for _, year := range []int{2026, 2040} {
		want := mobile.Time(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli())
		if got := new(Builder).Time(avp.EventTimestamp, want).AVPs().Time(avp.EventTimestamp); got != want {
			t.Errorf("%v reads back as %v", want.UTC(), got.UTC())
		}
	}
}

func TestSessionIDNamesItsOwner(t *testing.T) {
	owner := Owner{Role: 'g', Key: 0xfedcba98}
	if id := NewSessionID("pgw.example", 5000, 7, owner); id != "pgw.example;5;7;gfedcba98" || id.Owner() != owner {
		t.Errorf("%s belongs to %v", id, id.Owner())
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(Begin(Header{Command: CreditControl}, 0).Text(avp.SessionID, "a;1;g2").Raw(nested(3)).Raw(Success.Body()).Message()))
	f.Fuzz(func(t *testing.T, b []byte) {
		if len(b) < HeaderSize {
			return
		}
		request := Request{Message: b}
		request.SessionID().Owner()
		request.Origin()
		request.Result()
		if request.AVPs().Check() == nil {
			if fault := request.Caller().Answer(Identity{"a", "b"}, Success.Body()).AVPs().Check(); fault != nil {
				t.Fatalf("the answer to a good request is malformed: %v", fault)
			}
		}
	})
}
