package policy

import (
	"fmt"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestAChangeOfAccessIsReportedOnlyIfItsTriggerIsSet(t *testing.T) {
	for change, trigger := range map[mobile.Changes]uint32{
		mobile.NodeChanged:         0,
		mobile.RATChanged:          2,
		mobile.NetworkChanged:      4,
		mobile.InterfaceChanged:    7,
		mobile.RoutingAreaChanged:  12,
		mobile.LocationChanged:     13,
		mobile.TimeZoneChanged:     25,
		mobile.TrackingAreaChanged: 26,
		mobile.ECGIChanged:         27,
	} {
		f := established(t, config.Standard, triggers(trigger))
		f.session.AccessChanged(^change)
		f.settle()
		f.expect()

		f.session.AccessChanged(change)
		f.settle()
		f.expect(fmt.Sprint("CCR-U event=", trigger))
	}
}

func TestTriggersStayUntilANewListReplacesThem(t *testing.T) {
	const noEventTriggers = 14
	f := established(t, config.Standard, triggers(13))
	f.push()
	f.settle()
	if f.session.ArmedChanges() != mobile.LocationChanged {
		t.Error("a push without triggers has cleared them")
	}

	f.push(triggers(noEventTriggers))
	f.settle()
	if f.session.ArmedChanges() != 0 {
		t.Error("NO_EVENT_TRIGGERS has not cleared them")
	}
}

func TestRevalidationHappensOnce(t *testing.T) {
	f := established(t, config.Standard)
	f.push(instant(avp.RevalidationTime, f.now.Add(time.Minute)))
	f.wait(59 * time.Second)
	f.expect("RAA 2001")
	f.wait(time.Second)
	f.expect("CCR-U event=17")

	// A time in the past is put off by a second.
	f.answer(diameter.Success, instant(avp.RevalidationTime, f.now.Add(-time.Hour)))
	f.settle()
	f.settle()
	f.expect()
	f.wait(time.Second)
	f.expect("CCR-U event=17")

	f.answer(diameter.Success)
	f.wait(time.Hour)
	f.expect()
}

func TestThePCRFDecidesOnAChangeOfSubscribedQoS(t *testing.T) {
	subscribed := SessionQoS{AMBR: mobile.Rates{Up: 1000, Down: 5000}, Class: mobile.Class{QCI: 8, Priority: 15}}
	tests := map[string]struct {
		result   diameter.Result
		avps     diameter.AVPs
		downlink mobile.Bitrate
		qci      uint8
	}{
		"accepted": {result: diameter.Success, downlink: 5000, qci: 8},
		"lowered":  {result: diameter.Success, avps: ambr(3000), downlink: 3000, qci: 8},
		"refused":  {result: diameter.UnableToComply, avps: ambr(3000), downlink: 1000, qci: 9},
	}
	for name, test := range tests {
		f := established(t, config.Standard)
		f.session.ChangeSubscribedQoS(f.env, subscribed)
		f.settle()
		f.expect("CCR-U event=1 event=20 ambr=5000 qci=8")

		f.answer(test.result, test.avps)
		f.settle()
		_, got := f.session.Target(f.env)
		if got.AMBR.Down != test.downlink || got.Class.QCI != test.qci || f.session.PendingQoS != nil {
			t.Errorf("%s: the QoS is %+v", name, got)
		}
	}
}

func TestWithoutAGxSessionSubscribedQoSAppliesAtOnce(t *testing.T) {
	f := newFixture(t, config.Standard)
	f.env.Connection.Emergency = true
	f.do(f.session.Establish)
	f.answer(diameter.UserUnknown)

	want := SessionQoS{AMBR: mobile.Rates{Up: 7, Down: 7}, Class: DefaultBearerClass}
	f.session.ChangeSubscribedQoS(f.env, want)
	f.settle()
	f.expect(initialRequest)
	if _, got := f.session.Target(f.env); got != want {
		t.Errorf("the QoS is %+v", got)
	}
}

func TestAMoveToAnotherAccessGatewayIsReportedOnce(t *testing.T) {
	f := established(t, config.Standard)
	f.session.SetAccessGateway("192.0.2.7")
	f.settle()
	f.expect("CCR-U event=21")
	if got := f.lastRequest.AVPs().Address(avp.ANGWAddress).String(); got != "192.0.2.7" {
		t.Errorf("AN-GW-Address is %s", got)
	}

	f.answer(diameter.Success)
	f.session.SetAccessGateway("192.0.2.7")
	f.session.SetAccessGateway("")
	f.settle()
	f.expect()
}
