package pcrf

// Traffic plane events (TS 29.214, 4.4.6): an AF is told what becomes of its flows, and of their IP-CAN session.
//
//	AF                                   PCRF                                 PCEF
//	 |                                     |<-- RAA or CCR-U: rule reports -----|
//	 |<-- RAR: Specific-Action, Flows -----|  if the AF has subscribed to it    |
//	 |-- RAA ----------------------------->|                                    |
//	 |                                     |<-- CCR-T, or the last rule fails --|
//	 |<-- ASR -----------------------------|                                    |
//	 |-- ASA ----------------------------->|                                    |
//	 |-- STR ----------------------------->|                                    |
//
// Package media decides which action a report stands for. An rxSession is its media.AF.

import (
	"bytes"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/pcrf/internal/media"
)

const (
	// maxQueuedPushes bounds the RARs that wait for one AF. An ASR always has room.
	maxQueuedPushes = 16
	// maxMergedSize is the size of a RAR's body from which no more flows are added to it.
	maxMergedSize = 1024
)

// subscribe adds the Specific-Actions of an AAR to those that the AF is told of.
func (rx *rxSession) subscribe(request diameter.AVPs) {
	for action := range request.All(avp.SpecificAction) {
		n, _ := action.Number()
		rx.Actions |= 1 << n
	}
}

// Subscribes implements media.AF.
func (rx *rxSession) Subscribes(action media.Action) bool { return rx.Actions&(1<<action) != 0 }

// Notify implements media.AF. Flows to which the same thing happens share a RAR, until that has been sent.
func (rx *rxSession) Notify(action media.Action, id media.FlowID) {
	if !rx.Subscribes(action) {
		return
	}

	specificAction := new(diameter.Builder).Uint32(avp.SpecificAction, uint32(action)).AVPs()
	flows := new(diameter.Builder)
	flows.Group(avp.Flows, func() {
		flows.Uint32(avp.MediaComponentNumber, id.Component)
		flows.Uint32(avp.FlowNumber, id.Flow)
	})

	if push := rx.mergeablePush(specificAction); push != nil {
		push.Body = append(push.Body, flows.AVPs()...)
		return
	}
	rx.queueRAR(append(specificAction, flows.AVPs()...))
}

// mergeablePush returns the last queued RAR if it is about the same action and can take another flow, or else nil.
func (rx *rxSession) mergeablePush(specificAction diameter.AVPs) *server.Push {
	if len(rx.Pushes) == 0 {
		return nil
	}
	last := rx.Pushes[len(rx.Pushes)-1]
	canGrow := last.Sent == 0 && len(last.Body) < maxMergedSize
	if !canGrow || !bytes.HasPrefix(last.Body, specificAction) {
		return nil
	}
	return last
}

func (rx *rxSession) queueRAR(body diameter.AVPs) {
	if len(rx.Pushes) < maxQueuedPushes && !rx.Aborted {
		rx.Pushes = append(rx.Pushes, &server.Push{Command: diameter.ReAuth, Body: body})
	}
}

// Abort implements media.AF. It asks the AF to end its session, because the bearers are gone.
func (rx *rxSession) Abort(cause media.AbortCause) {
	if rx.Aborted || rx.Ended {
		return
	}
	body := new(diameter.Builder).Uint32(avp.AbortCause, uint32(cause)).AVPs()
	rx.Pushes = []*server.Push{{Command: diameter.AbortSession, Body: body}}
	rx.Streams = nil
	rx.Aborted = true
}

// advanceRxSessions tells each AF what it is due, and returns when to be called again, or zero.
func (t transaction) advanceRxSessions() (next mobile.Time) {
	r := t.Record
	for _, rx := range r.RxSessions {
		gx := r.gxSession(rx.GxSession)
		gxEnded := gx == nil || gx.Ended
		switch {
		case rx.Forwarded != nil:
			next = mobile.Earliest(next, t.advanceForwardedRx(rx, gxEnded))
		case gxEnded:
			rx.Abort(media.BearerReleased)
		case gx.settled():
			rx.Streams.Confirm(gx.Enforced.Rules, rx)
		}
		next = mobile.Earliest(next, t.sendToAF(rx))
	}

	r.RxSessions = slices.DeleteFunc(r.RxSessions, func(rx *rxSession) bool {
		return rx.Forwarded == nil && rx.ExpiresAt().Due(t.Step.Now)
	})
	return next
}

// sendToAF sends the first queued request if that is due, and returns when to be called again, or zero.
func (t transaction) sendToAF(rx *rxSession) mobile.Time {
	if rx.ignoresAbort(t.Step.Now) {
		rx.Ended = true
	}

	switch {
	case rx.Ended:
		rx.Service = media.Service{}
		rx.Streams = nil
		rx.Pushes = nil
		return rx.ExpiresAt()
	case len(rx.Pushes) > 0:
		return t.rx.Send(t.Step, &rx.Session, rx.Pushes[0])
	case rx.Aborted:
		return rx.terminationDeadline()
	}
	return 0
}

// ignoresAbort reports whether the AF has failed to answer the ASR, or to follow its answer with an STR. Such an AF
// must not keep its session for ever.
func (rx *rxSession) ignoresAbort(now mobile.Time) bool {
	if !rx.Aborted {
		return false
	}
	if len(rx.Pushes) > 0 {
		return rx.Pushes[0].Exhausted()
	}
	return rx.terminationDeadline().Due(now)
}

// terminationDeadline is how long the STR is waited for, once the ASR has been answered.
func (rx *rxSession) terminationDeadline() mobile.Time {
	return rx.LastRequestAt.Add(server.EndedRetention)
}

// rxPushAnswered takes a RAA or an ASA.
func (t transaction) rxPushAnswered(rx *rxSession, request, answer diameter.Message) {
	if len(rx.Pushes) == 0 {
		return
	}
	result, settled := rx.Pushes[0].HandleAnswer(t.Step, request, answer)
	if !settled {
		return
	}
	rx.Pushes = rx.Pushes[1:]
	rx.LastRequestAt = t.Step.Now
	rx.Ended = result == diameter.UnknownSession
}
