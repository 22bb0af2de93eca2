package history

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	alice = "001010000000001"
	bob   = "001010000000002"
	noon  = mobile.Time(12 * 3600 * 1000)
)

var (
	detached = &Reason{Name: "detached", Explanation: "the UE detached", Normal: true}
	denied   = &Reason{Name: "ocs_denied", Explanation: "the OCS refused it"}
)

func gtpMessage(kind gtp.Type, cause gtp.Cause) gtp.Message {
	b := gtp.Begin(gtp.Header{Type: kind})
	if cause != 0 {
		b.Cause(cause)
	}
	message, _ := gtp.Parse(b.Bytes())
	return message
}

func ccr(application diameter.Application, kind diameter.RequestType) diameter.Message {
	b := diameter.Begin(diameter.Header{Command: diameter.CreditControl, Application: application}, 0)
	return b.Uint32(avp.CCRequestType, uint32(kind)).Message()
}

func answer(result diameter.Result) diameter.Message {
	return diameter.Begin(diameter.Header{}, 0).Result(result).Message()
}

// requestOfSize returns a RAR of so many octets, a multiple of four, that is filled with one letter.
func requestOfSize(size int, fill byte) diameter.Message {
	const headers = 20 + 8
	b := diameter.Begin(diameter.Header{Command: diameter.ReAuth}, 0)
	return b.Text(avp.CalledStationID, strings.Repeat(string(rune('a'+fill%26)), size-headers)).Message()
}

func ladder(messages []api.Message) (lines []string) {
	for _, m := range messages {
		line := fmt.Sprintf("%s>%s %s", m.From, m.To, m.Name)
		if m.Failed {
			line += " failed"
		}
		lines = append(lines, line)
	}
	return lines
}

func TestASessionsMessagesMakeALadder(t *testing.T) {
	var log Log
	gx, gy := ccr(diameter.Gx, diameter.Initial), ccr(diameter.Gy, diameter.Update)
	acr := diameter.Begin(diameter.Header{Command: diameter.Accounting, Application: diameter.Rf}, 0).Message()

	log.AddGTP(noon, About(alice, 1), Received, gtpMessage(gtp.CreateSessionRequest, 0))
	log.AddGTP(noon, About(bob, 2), Received, gtpMessage(gtp.CreateSessionRequest, 0))
	log.AddRequest(noon, 1, Sent, gx)
	log.AddAnswer(noon, 1, Received, gx, answer(diameter.Success))
	log.AddGTP(noon, About(alice, 1), Sent, gtpMessage(gtp.CreateSessionResponse, gtp.NewPDNType))
	log.AddRequest(noon, 1, Sent, gy)
	log.AddAnswer(noon, 1, Received, gy, answer(diameter.UnableToComply))
	log.AddRequest(noon, 1, Sent, acr)
	log.AddGTP(noon, About(alice, 1), Sent, gtpMessage(gtp.ModifyBearerResponse, gtp.ContextNotFound))
	log.AddRelease(noon+5, About(alice, 1), detached)

	messages := log.OfSession(1)
	want := []string{
		"S-GW>PGW " + gtp.CreateSessionRequest.Name(),
		"PGW>PCRF CCR-I",
		"PCRF>PGW CCA-I",
		"PGW>S-GW " + gtp.CreateSessionResponse.Name(),
		"PGW>OCS CCR-U",
		"OCS>PGW CCA-U failed",
		"PGW>CDF ACR",
		"PGW>S-GW " + gtp.ModifyBearerResponse.Name() + " failed",
		"PGW>PGW session ended",
	}
	if got := ladder(messages); !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	if last := messages[len(messages)-1]; last.Outcome != "detached" || !last.Time.Equal((noon + 5).UTC()) {
		t.Errorf("the release is %+v", last)
	}

	wantOctets := []diameter.Message{
		nil, gx, answer(diameter.Success), nil, gy, answer(diameter.UnableToComply), acr, nil, nil,
	}
	for i, m := range messages {
		if !bytes.Equal(m.Diameter, wantOctets[i]) {
			t.Errorf("%s has the octets %x", m.Name, m.Diameter)
		}
	}
}

func TestASubscribersViewHasItsPastSessionsAndWhyTheLastEnded(t *testing.T) {
	var log Log
	gy := ccr(diameter.Gy, diameter.Initial)
	log.AddRelease(noon, About(alice, 7), detached)
	log.AddAnswer(noon, 1, Received, gy, answer(diameter.UserUnknown))
	log.AddAnswer(noon, 2, Received, gy, answer(diameter.UnableToComply))
	log.AddRelease(noon, About(alice, 1), denied)
	log.AddRelease(noon, About(bob, 2), detached)
	log.AddRequest(noon, 3, Sent, gy) // of a present session

	messages, finding := log.OfSubscriber(alice, []uint32{3})
	want := []string{"PGW>PGW session ended", "OCS>PGW CCA-I failed", "PGW>PGW session ended failed", "PGW>OCS CCR-I"}
	if got := ladder(messages); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	wantFinding := "Its last session ended at 1970-01-01T12:00:00Z: the OCS refused it. " +
		"Before that, the OCS had said " + diameter.UserUnknown.Name() + " (CCA-I)."
	if finding != wantFinding {
		t.Errorf("the finding is %q", finding)
	}
}

func TestARefusedAttachIsExplained(t *testing.T) {
	var log Log
	log.AddRelease(noon, About(alice, 1), detached)
	_, finding := log.OfSubscriber(alice, nil)
	if finding != "Its last session ended at 1970-01-01T12:00:00Z: the UE detached." {
		t.Errorf("after a detach, the finding is %q", finding)
	}

	log.AddGTP(noon+1000, About(alice, 0), Sent, gtpMessage(gtp.CreateSessionResponse, gtp.UnknownAPN))
	_, finding = log.OfSubscriber(alice, nil)
	if finding != "Its last attach was refused at 1970-01-01T12:00:01Z, with cause "+gtp.UnknownAPN.Name()+"." {
		t.Errorf("after a refusal, the finding is %q", finding)
	}

	if messages, finding := log.OfSubscriber(bob, nil); messages != nil || finding != "" {
		t.Errorf("another subscriber has %v and %q", messages, finding)
	}
}

func TestAMessageAboutNobodyIsNotRecorded(t *testing.T) {
	var log Log
	log.AddGTP(noon, Subject{}, Sent, gtpMessage(gtp.ModifyBearerResponse, gtp.ContextNotFound))
	if len(log.events) != 0 {
		t.Errorf("the log has %+v", log.events)
	}
}

func TestOnlyTheLatestEventsAreKeptAndFewerShown(t *testing.T) {
	var log Log
	log.AddRelease(0, About(bob, 2), detached)
	for i := range mobile.Time(maxEvents + 50) {
		log.AddRelease(i, About(alice, 1), detached)
	}

	if messages := log.OfSession(2); messages != nil {
		t.Errorf("the oldest event is still there: %v", messages)
	}
	messages := log.OfSession(1)
	if len(messages) != maxShown {
		t.Fatalf("%d are shown", len(messages))
	}
	for i, m := range messages {
		if got, want := m.Time.UnixMilli(), int64(maxEvents+50-maxShown+i); got != want {
			t.Fatalf("message %d is from %d, want %d", i, got, want)
		}
	}
}

func TestAViewHasAMessagesOwnOctetsExactlyWhileTheRingDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var log Log
		log.messages.end = math.MaxUint32 - rapid.Uint32Range(0, 2*ringSize).Draw(t, "octets until positions wrap")

		sizes := rapid.SliceOfN(rapid.SampledFrom([]int{32, 1000, maxMessage - 4, maxMessage, maxMessage + 4}), 60, 120)
		var sent []diameter.Message
		for i, size := range sizes.Draw(t, "sizes") {
			sent = append(sent, requestOfSize(size, byte(i)))
			log.AddRequest(noon, 1, Received, sent[i])
		}

		since := 0 // the octets kept from this message on
		for i, m := range slices.Backward(log.OfSession(1)) {
			var want []byte
			if len(sent[i]) <= maxMessage {
				since += len(sent[i])
				if since <= ringSize {
					want = sent[i]
				}
			}
			if !bytes.Equal(m.Diameter, want) {
				t.Fatalf("message %d has %d octets, want %d of its own", i, len(m.Diameter), len(want))
			}
		}
	})
}

func TestTheOldestMessageIsKeptUntilItsFirstOctetIsOverwritten(t *testing.T) {
	var log Log
	for i := range byte(ringSize / maxMessage) {
		log.AddRequest(noon, 1, Received, requestOfSize(maxMessage, i))
	}
	first := log.OfSession(1)[0].Diameter

	log.AddRequest(noon, 1, Received, requestOfSize(32, 9))
	if !bytes.Equal(first, requestOfSize(maxMessage, 0)) {
		t.Error("a full ring had lost its first message, or the view was no copy")
	}
	if messages := log.OfSession(1); messages[0].Diameter != nil || messages[1].Diameter == nil {
		t.Error("the next message should have cost the first alone")
	}
}

func TestRecordingAllocatesNothing(t *testing.T) {
	var log Log
	log.AddRelease(noon, About(alice, 1), detached)
	if log.messages.octets != nil {
		t.Error("the ring was made before there was a Diameter message")
	}

	request, success := ccr(diameter.Gy, diameter.Update), answer(diameter.Success)
	record := func() {
		log.AddRequest(noon, 1, Sent, request)
		log.AddAnswer(noon, 1, Received, request, success)
		log.AddRelease(noon, About(alice, 1), detached)
	}
	for range maxEvents {
		record()
	}
	if count := testing.AllocsPerRun(100, record); count != 0 {
		t.Errorf("%v allocations", count)
	}
}
