package pgw

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func deleteBearerCommand(ue attached, flags byte, bearers ...byte) []byte {
	b := gtp.Begin(gtp.Header{Type: gtp.DeleteBearerCommand, TEID: ue.control})
	for _, ebi := range bearers {
		b.Group(gtp.BearerContext, func() { b.Octets(gtp.EBI, ebi).Octets(gtp.BearerFlags, flags) })
	}
	return b.Bytes()
}

func TestADeleteBearerCommandWithNoDedicatedBearerFails(t *testing.T) {
	f := newFixture(t)
	ue := f.attachWith(newCreate(fixtureIMSI))
	for bearers, want := range map[string]gtp.Cause{
		"":         gtp.MandatoryIEMissing,
		"\x05":     gtp.MandatoryIEIncorrect,
		"\x09":     gtp.ContextNotFound,
		"\x05\x09": gtp.MandatoryIEIncorrect,
	} {
		if got := f.exchange(deleteBearerCommand(ue, 0, []byte(bearers)...)); got != want {
			t.Errorf("bearers %x get cause %d, want %d", bearers, got, want)
		}
	}
}

// attachWithVoice returns a session with a rule on bearer 6.
func (f *fixture) attachWithVoice() attached {
	ue := f.attachWith(newCreate(fixtureIMSI))
	f.answerGxWith(func(b *diameter.Builder) {
		b.Group(avp.ChargingRuleInstall, func() {
			b.Group(avp.ChargingRuleDefinition, func() {
				b.Text(avp.ChargingRuleName, "voice")
				b.Text(avp.FlowDescription, "permit out 17 from any 5002 to assigned")
				b.Group(avp.QoSInformation, func() { b.Uint32(avp.QoSClassIdentifier, 1) })
			})
		})
	})
	f.pull(ue)
	f.answers[diameter.Gx] = gxAnswer(f.config)

	fteids := gtp.FTEIDsOf(mobile.S5)
	b := gtp.Begin(gtp.Header{Type: gtp.CreateBearerResponse, TEID: ue.control, Sequence: f.response.Sequence})
	b.Cause(gtp.Accepted).Group(gtp.BearerContext, func() {
		b.Octets(gtp.EBI, 6)
		b.Tunnel(fteids.CreateBearerResponse, fteids.PeerUser, mobile.Tunnel{Address: fixtureSGW.Addr(), TEID: 6})
	})
	f.gateway.receiveControl(fixtureSGW, b.Bytes())
	f.run()
	return ue
}

// The flags are those of TS 29.274, 8.32, and the codes those of TS 29.212, 5.3.38.
func TestABearerThatSRVCCHasMovedIsReportedAsAHandover(t *testing.T) {
	for flags, want := range map[byte]uint32{0x00: 10, 0x01: 10, 0x02: 13, 0x04: 13} {
		f := newFixture(t)
		ue := f.attachWithVoice()
		f.gateway.receiveControl(fixtureSGW, deleteBearerCommand(ue, flags, 6))

		var got uint32
		f.gateway.withSession(f.gateway.keyOfTEID(ue.control), func(s sessionStep) {
			got = s.Policy.Gx.Pending.Body.Find(avp.ChargingRuleReport).Uint32Or(avp.RuleFailureCode, 0)
		})
		if got != want {
			t.Errorf("flags %#x are reported as %d, want %d", flags, got, want)
		}
	}
}
