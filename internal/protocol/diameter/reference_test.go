package diameter

import (
	"bytes"
	"fmt"
	"strconv"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Members that go-diameter's credit-control dictionary also has.
var (
	numbers = []*avp.Definition{avp.RatingGroup, avp.ValidityTime, avp.ResultCode, avp.VolumeQuotaThreshold}
	amounts = []*avp.Definition{avp.CCTotalOctets, avp.CCInputOctets}
	texts   = []*avp.Definition{avp.SessionID, avp.ServiceContextID, avp.SGSNMCCMNC}
	groups  = []*avp.Definition{avp.MSCC, avp.UsedServiceUnit, avp.ServiceInformation}
)

// buildAny appends a few random AVPs. At the third level it draws no more groups.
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
		switch avp.Lookup(one.Key).Shape {
		case avp.Grouped:
			text += "{" + ourReading(one.Data) + "}"
		case avp.Variable:
			text += strconv.Quote(string(one.Data))
		default:
			n, _ := one.Data.Number()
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
		header := Header{
			Flags:       IsRequest,
			Command:     CreditControl,
			Application: Gy,
			HopByHop:    rapid.Uint32Min(1).Draw(t, "hop"),
			EndToEnd:    rapid.Uint32Min(1).Draw(t, "end"),
		}
		b := Begin(header, 0)
		buildAny(t, b, 0)
		ours := b.Message()
		if fault := ours.AVPs().Check(); fault != nil {
			t.Fatalf("%x: %v", []byte(ours), fault)
		}
		theirs, err := diam.ReadMessage(bytes.NewReader(ours), dict.Default)
		if err != nil {
			t.Fatalf("%x: %v", []byte(ours), err)
		}

		if ours.Header() != header || theirs.Header.EndToEndID != header.EndToEnd {
			t.Fatalf("we wrote %+v and read %+v; they read %v", header, ours.Header(), theirs.Header)
		}
		if ourReading(ours.AVPs()) != theirReading(theirs.AVP) {
			t.Fatalf("we read %s\nthey read %s", ourReading(ours.AVPs()), theirReading(theirs.AVP))
		}
		if again, _ := theirs.Serialize(); !bytes.Equal(again, ours) {
			t.Fatalf("we wrote %x\nthey wrote %x", []byte(ours), again)
		}
	})
}
