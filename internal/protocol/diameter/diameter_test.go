package diameter

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func equal[Value comparable](t *testing.T, what string, got, want Value) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// hexOf writes octets in words of four.
func hexOf(data []byte) string {
	var words []string
	for word := range slices.Chunk(data, 4) {
		words = append(words, hex.EncodeToString(word))
	}
	return strings.Join(words, " ")
}

func namesOf(avps AVPs) string {
	var names []string
	for one := range avps.Each {
		names = append(names, avp.Lookup(one.Key).Name)
	}
	return strings.Join(names, " ")
}

func TestAHeaderHasTheLayoutOfTheRFC(t *testing.T) {
	m := Begin(Header{Flags: IsRequest, Command: CreditControl, Application: Gx, EndToEnd: 2}, 0).Message()
	m.SetHopByHop(1)
	m.SetFlags(IsRequest | IsRetransmitted)
	equal(t, "header", hexOf(m), "01000014 90000110 01000016 00000001 00000002")
	equal(t, "version", m.Version(), 1)
	equal(t, "length with one more AVP", Resume(m).Result(Success).Message().Length(), 32)
}

func TestValuesHaveTheEncodingOfTheRFC(t *testing.T) {
	b := func() *Builder { return new(Builder) }
	v4, v6 := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	for want, built := range map[string]*Builder{
		"00000107 40000009 61000000":                                     b().Text(avp.SessionID, "a"),
		"000003f1 c0000010 000028af 00000001":                            b().Bool(avp.Online, true),
		"00000408 80000010 000028af 00000000":                            b().Bool(avp.RATType, false),
		"000001a5 40000010 00000001 00000000":                            b().Octets(avp.CCTotalOctets, 1<<32),
		"000001c0 4000000c 0000003c":                                     b().Seconds(avp.ValidityTime, time.Minute),
		"00000037 4000000c 83aa7e81":                                     b().Time(avp.EventTimestamp, 1000),
		"00000101 4000000e 0001c000 02010000":                            b().Address(avp.HostIPAddress, v4),
		"00000101 4000001a 00022001 0db80000 00000000 00000000 00010000": b().Address(avp.HostIPAddress, v6),
	} {
		equal(t, "AVP", hexOf(built.AVPs()), want)
	}
}

func TestWhatIsNotSetIsLeftOut(t *testing.T) {
	b := new(Builder)
	b.Text(avp.SessionID, "")
	b.Bytes(avp.Class)
	b.Seconds(avp.ValidityTime, 0)
	b.Time(avp.EventTimestamp, 0)
	b.Address(avp.HostIPAddress, netip.Addr{})
	b.Destination(Identity{Realm: "example"})
	equal(t, "AVPs", namesOf(b.AVPs()), "Destination-Realm")
}

func TestValuesAreReadBack(t *testing.T) {
	v6 := netip.MustParseAddr("2001:db8::1")
	b := new(Builder)
	b.Redirect("OCS.example:3868", AllUser, time.Minute)
	b.Address(avp.HostIPAddress, v6)
	b.Bytes(avp.FramedIPAddress, 10, 45, 0, 2)
	b.Uint64(avp.CCTotalOctets, 1<<63)
	b.Text(avp.OriginHost, strings.Repeat("a", 256))
	avps := b.AVPs()

	equal(t, "text", avps.Text(avp.RedirectHost), "aaa://OCS.example:3868")
	equal(t, "host", avps.Host(avp.RedirectHost), "ocs.example")
	equal(t, "overlong host", avps.Host(avp.OriginHost), "")
	equal(t, "usage", avps.Uint32Or(avp.RedirectHostUsage, 0), 6)
	equal(t, "seconds", avps.Seconds(avp.RedirectMaxCacheTime), time.Minute)
	equal(t, "address", avps.Address(avp.HostIPAddress), v6)
	equal(t, "bare address", avps.Address(avp.FramedIPAddress).String(), "10.45.0.2")
	equal(t, "absent time", avps.Time(avp.EventTimestamp), 0)
	octets, _ := avps.Octets(avp.CCTotalOctets)
	equal(t, "capped octets", octets, mobile.Unlimited)
}

func TestARunIsFiltered(t *testing.T) {
	b := new(Builder)
	b.Text(avp.RouteRecord, "a")
	b.Result(Success)
	b.Text(avp.RouteRecord, "b")
	avps := b.AVPs()

	equal(t, "all", fmt.Sprintf("%s", slices.Collect(avps.All(avp.RouteRecord))), "[a b]")
	equal(t, "only", namesOf(avps.Only(avp.ResultCode, avp.RouteRecord)), "Result-Code Route-Record Route-Record")
	equal(t, "without", namesOf(avps.Without(avp.RouteRecord)), "Result-Code")
}

func TestAnAVPThatIsCutShortReadsAsAbsent(t *testing.T) {
	whole := new(Builder).Result(Success).Uint32(avp.RATType, 1004).AVPs()
	for size := 12; size < len(whole); size++ {
		cut := whole[:size:size]
		equal(t, "AVPs", namesOf(cut), "Result-Code")
		equal(t, "found", cut.Has(avp.RATType), false)

		_, _, hasHeader := cut[12:].FirstLengths()
		equal(t, "whole header", hasHeader, size >= 24)
	}
}

func TestAnAVPIsItsCodeItsVendorAndItsLevel(t *testing.T) {
	b := new(Builder).Uint32(&avp.Definition{Key: avp.NewKey(avp.ResultCode.Code(), 9)}, 5012)
	b.Group(avp.MSCC, func() { b.Result(CreditLimitReached) })
	b.Result(Success)
	if got := b.AVPs().Result(0); got != Success {
		t.Errorf("result %d", got)
	}
}

func TestAnAnswersResult(t *testing.T) {
	answer := func(body AVPs) Message { return Begin(Header{}, 0).Raw(body).Message() }
	experimental := new(Builder)
	experimental.Group(avp.ExperimentalResult, func() { experimental.Uint32(avp.ExperimentalResultCode, 4144) })
	badLength := AVPs{0, 0, 0, 1, 0, 0, 0, 99}

	equal(t, "experimental", answer(experimental.AVPs()).Result(), PendingTransaction)
	equal(t, "none", answer(nil).Result(), UnableToComply)
	equal(t, "malformed", answer(append(Success.Body(), badLength...)).Result(), UnableToComply)
}

func TestResultsAndApplicationsHaveClassesAndNames(t *testing.T) {
	for result, want := range map[Result]string{
		LimitedSuccess:     "2002 limited success: true false false",
		TooBusy:            "3004 too busy: false true false",
		CreditLimitReached: "4012 credit limit reached: false false true",
		5999:               "5999: false false false",
	} {
		classes := fmt.Sprint(result.IsSuccess(), result.IsProtocolError(), result.IsTransientFailure())
		equal(t, "result", result.Name()+": "+classes, want)
	}
	equal(t, "known application", Application(16777266).Name(), "Gxx")
	equal(t, "unknown application", Application(5).Name(), "5")
}

type recordingLink struct{ answers []Message }

func (l *recordingLink) Peer() Host           { return "peer" }
func (l *recordingLink) Reply(answer Message) { l.answers = append(l.answers, answer) }

func TestAnAnswerRepeatsWhatItMustOfARequestThatHasGone(t *testing.T) {
	header := Header{Flags: 0xd0, Command: CreditControl, Application: Gy, HopByHop: 1, EndToEnd: 2}
	b := Begin(header, 0)
	b.Uint32(avp.CCRequestNumber, 7)
	b.Group(avp.ProxyInfo, func() { b.Text(avp.ProxyHost, "proxy") })
	b.Text(avp.RouteRecord, "proxy")
	b.Text(avp.SessionID, "s")
	link := new(recordingLink)
	request := Request{Message: b.Message(), Link: link}
	caller := request.Caller()
	clear(request.Message)

	origin := Identity{Host: "ocs.example", Realm: "example"}
	caller.Reply(origin, Success.Body())
	caller.Reply(origin, TooBusy.Body())
	answer := link.answers[0]

	header.Flags = IsProxiable
	equal(t, "header", answer.Header(), header)
	equal(t, "flags of a protocol error", link.answers[1].Header().Flags, IsProxiable|IsError)
	equal(t, "Session-Id", answer.SessionID(), "s")
	equal(t, "origin", answer.Origin(), origin)
	equal(t, "AVPs", namesOf(answer.AVPs()),
		"Session-Id Origin-Host Origin-Realm Auth-Application-Id CC-Request-Number Proxy-Info Result-Code")
}

func TestAConfiguredHostIsCheckedAndLowered(t *testing.T) {
	for text, want := range map[string]Host{
		"OCS_1.Example":          "ocs_1.example",
		"":                       "",
		"a..b":                   "",
		"aaa://a":                "",
		strings.Repeat("a", 256): "",
	} {
		var host Host
		err := host.UnmarshalText([]byte(text))
		equal(t, text, host, want)
		equal(t, text+" is refused", err != nil, want == "")
	}
	equal(t, "realm", Host("ocs.home.example").Realm(), "home.example")
	equal(t, "realm of one label", Host("ocs").Realm(), "ocs")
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
	id := NewSessionID("pgw.example", 5000, 7, owner)
	equal(t, "Session-Id", id, "pgw.example;5;7;gfedcba98")
	equal(t, "owner", id.Owner(), owner)
	equal(t, "owner of another node's", SessionID("a;1").Owner(), Owner{})
}
