// Package media turns an application function's service information (TS 29.214) into PCC rules (TS 29.213, 6.3).
package media

import (
	"math"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// The Experimental-Result-Codes of Rx.
const (
	InvalidService     diameter.Result = 5061
	FilterRestrictions diameter.Result = 5062
	NotAuthorized      diameter.Result = 5063
)

// MaxFlows bounds the flows, and the components, of one session.
const MaxFlows = 16

// Service is what an application function has said of a session so far. What a request leaves out stays as it was.
type Service struct {
	Components []Component `cbor:"1,keyasint,omitzero"`
	Flows      []Flow      `cbor:"2,keyasint,omitzero"`
}

// Component is one medium, such as the audio of a call.
type Component struct {
	Number   uint32        `cbor:"1,keyasint,omitzero"`
	Settings diameter.AVPs `cbor:"2,keyasint,omitzero"` // the latest of each AVP that has been given
}

// Flow is a Media-Sub-Component.
type Flow struct {
	Component uint32        `cbor:"1,keyasint,omitzero"`
	Number    uint32        `cbor:"2,keyasint,omitzero"`
	Settings  diameter.AVPs `cbor:"3,keyasint,omitzero"`
}

// The Flow-Status and Flow-Usage values in use.
const (
	enabled    = 2
	removed    = 4
	rtcp       = 1
	signalling = 2
)

var settings = []*avp.Definition{
	avp.MediaType, avp.FlowStatus, avp.FlowUsage, avp.FlowDescription, avp.MaxRequestedBandwidthUL, avp.MaxRequestedBandwidthDL,
	avp.MinRequestedBandwidthUL, avp.MinRequestedBandwidthDL, avp.RSBandwidth, avp.RRBandwidth,
}

func amend(old, given diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	for _, d := range settings {
		if given.Has(d) {
			b.Copy(given, d)
		} else {
			b.Copy(old, d)
		}
	}
	return b.AVPs()
}

// With returns the service after a request, or the result that refuses it.
func (s Service) With(request diameter.AVPs) (Service, diameter.Result) {
	s = Service{slices.Clone(s.Components), slices.Clone(s.Flows)}
	for given := range request.All(avp.MediaComponentDescription) {
		number, numbered := given.Uint32(avp.MediaComponentNumber)
		if !numbered {
			return s, InvalidService
		}
		component := Component{number, amend(s.component(number), given)}
		s.Components = slices.DeleteFunc(s.Components, func(c Component) bool { return c.Number == number })
		if given.Uint32Or(avp.FlowStatus, 0) == removed {
			s.Flows = slices.DeleteFunc(s.Flows, func(f Flow) bool { return f.Component == number })
			continue
		}
		s.Components = append(s.Components, component)
		for i := range s.Flows { // a new status for the component replaces those of its flows
			if f := &s.Flows[i]; f.Component == number && given.Has(avp.FlowStatus) {
				f.Settings = f.Settings.Without(avp.FlowStatus)
			}
		}
		for sub := range given.All(avp.MediaSubComponent) {
			if result := s.take(number, sub); !result.IsSuccess() {
				return s, result
			}
		}
		if len(s.Components) > MaxFlows {
			return s, NotAuthorized
		}
	}
	return s, diameter.Success
}

func (s *Service) component(number uint32) diameter.AVPs {
	if i := slices.IndexFunc(s.Components, func(c Component) bool { return c.Number == number }); i >= 0 {
		return s.Components[i].Settings
	}
	return nil
}

func (s *Service) take(component uint32, sub diameter.AVPs) diameter.Result {
	number, numbered := sub.Uint32(avp.FlowNumber)
	i := slices.IndexFunc(s.Flows, func(f Flow) bool { return f.Component == component && f.Number == number })
	if i < 0 {
		i, s.Flows = len(s.Flows), append(s.Flows, Flow{Component: component, Number: number})
	}
	const longest = 1024
	s.Flows[i].Settings = amend(s.Flows[i].Settings, sub)
	switch _, lawful := s.Flows[i].filters(); {
	case !numbered:
		return InvalidService
	case sub.Uint32Or(avp.FlowStatus, 0) == removed:
		s.Flows = slices.Delete(s.Flows, i, i+1)
	case !lawful || len(s.Flows[i].Settings) > longest:
		return FilterRestrictions
	case len(s.Flows) > MaxFlows:
		return NotAuthorized
	}
	return diameter.Success
}

// filters reads the flow's descriptions. On Rx "in" is uplink, written from the handset; Gx has it the other way round.
func (f *Flow) filters() (filters []flow.Filter, lawful bool) {
	for text := range f.Settings.All(avp.FlowDescription) {
		filter, err := flow.Parse(string(text))
		if err != nil || filter.Deny {
			return nil, false
		}
		filters = append(filters, filter)
	}
	return filters, true
}

// qcis gives the class of audio, video, data, application and control.
var qcis = []uint8{1, 2, 8, 2, 6}

// Rule returns a flow's rule. It has no filters if the flow has no description yet.
func (s *Service) Rule(f *Flow, name string, c *config.Media) pcc.Rule {
	component := s.component(f.Component)
	given := slices.Concat(f.Settings, component) // the flow's own come first
	rule := pcc.Rule{Name: name, Precedence: c.Precedence, Rated: true, Group: c.RatingGroup, Online: pcc.ChoiceOf(c.Online), Offline: pcc.ChoiceOf(c.Offline)}
	rule.Filters, _ = f.filters()
	rule.QoS.Class = mobile.Class{QCI: 9, Priority: c.Priority, MayPreempt: true}
	usage := given.Uint32Or(avp.FlowUsage, 0)
	if kind := given.Uint32Or(avp.MediaType, math.MaxUint32); usage == signalling {
		rule.QoS.Class.QCI = 5
	} else if kind < uint32(len(qcis)) {
		rule.QoS.Class.QCI = qcis[kind]
	}
	if usage != rtcp { // which runs also while the medium is on hold (TS 29.214, 4.4.3)
		rule.Closed = pcc.ClosedBy(given.Uint32Or(avp.FlowStatus, enabled))
	}
	rates := func(direction flow.Directions, maximum, minimum *avp.Definition) (most, least mobile.Bitrate) {
		if !slices.ContainsFunc(rule.Filters, func(filter flow.Filter) bool { return filter.Directions == direction }) {
			return 0, 0
		}
		if most = mobile.Bitrate(given.Uint32Or(maximum, 0)); usage == rtcp && !f.Settings.Has(maximum) {
			most = controlRate(component, most)
		}
		if rule.QoS.Class.QCI > 4 {
			return most, 0
		}
		return most, min(most, mobile.Bitrate(given.Uint32Or(minimum, math.MaxUint32)))
	}
	qos := &rule.QoS
	qos.Maximum.Up, qos.Guaranteed.Up = rates(flow.Uplink, avp.MaxRequestedBandwidthUL, avp.MinRequestedBandwidthUL)
	qos.Maximum.Down, qos.Guaranteed.Down = rates(flow.Downlink, avp.MaxRequestedBandwidthDL, avp.MinRequestedBandwidthDL)
	return rule
}

// controlRate is the rate of the RTCP that goes with a medium: what senders and receivers asked for, or else a twentieth.
func controlRate(component diameter.AVPs, medium mobile.Bitrate) mobile.Bitrate {
	asked := mobile.Bitrate(component.Uint32Or(avp.RSBandwidth, 0)) + mobile.Bitrate(component.Uint32Or(avp.RRBandwidth, 0))
	if component.Has(avp.RSBandwidth) && component.Has(avp.RRBandwidth) {
		return asked
	}
	return max(asked, medium/20)
}
