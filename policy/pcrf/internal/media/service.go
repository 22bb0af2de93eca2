// Package media turns an AF's service information (TS 29.214) into PCC rules (TS 29.213, 6.3), and follows what becomes
// of those rules. It knows nothing of Diameter sessions.
//
// Read it in the order in which an AA-Request passes through it: service.go merges the request into the Service,
// rule.go derives one rule for each flow, and stream.go keeps those rules and says what the AF is to be told of them. A
// request is taken whole or not at all: Service.With and Authorize change nothing that they are given.
package media

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// The Experimental-Result-Codes of Rx (TS 29.214, 5.5).
const (
	invalidServiceInformation     diameter.Result = 5061
	filterRestrictions            diameter.Result = 5062
	requestedServiceNotAuthorized diameter.Result = 5063
)

const (
	maxFlows        = 16   // of one Rx session; its components have the same bound
	maxFlowSettings = 1024 // octets
)

// The Flow-Status values in use.
const (
	statusEnabled = 2
	statusRemoved = 4
)

// Service is what an AF has said of an Rx session so far. What a request leaves out stays as it was.
type Service struct {
	components []component    `cbor:"1,keyasint,omitzero"`
	flows      []subComponent `cbor:"2,keyasint,omitzero"`
}

// component is a Media-Component-Description: one medium, such as the audio of a call.
type component struct {
	number   uint32        `cbor:"1,keyasint,omitzero"`
	settings diameter.AVPs `cbor:"2,keyasint,omitzero"` // the latest of each of settingAVPs that has been given
}

// subComponent is a Media-Sub-Component: one flow of a medium, such as its RTP or its RTCP.
type subComponent struct {
	component uint32        `cbor:"1,keyasint,omitzero"`
	number    uint32        `cbor:"2,keyasint,omitzero"`
	settings  diameter.AVPs `cbor:"3,keyasint,omitzero"`
}

// settingAVPs are those of a component or a flow that bear on its rule.
var settingAVPs = []*avp.Definition{
	avp.MediaType, avp.FlowStatus, avp.FlowUsage, avp.FlowDescription,
	avp.MaxRequestedBandwidthUL, avp.MaxRequestedBandwidthDL,
	avp.MinRequestedBandwidthUL, avp.MinRequestedBandwidthDL,
	avp.RSBandwidth, avp.RRBandwidth,
}

// With returns the service after an AA-Request. If the result is not a success, the service is of no use.
func (s Service) With(request diameter.AVPs) (Service, diameter.Result) {
	next := Service{components: slices.Clone(s.components), flows: slices.Clone(s.flows)}
	for description := range request.All(avp.MediaComponentDescription) {
		result := next.mergeComponent(description)
		if !result.IsSuccess() {
			return Service{}, result
		}
	}
	return next, diameter.Success
}

func (s *Service) mergeComponent(description diameter.AVPs) diameter.Result {
	number, numbered := description.Uint32(avp.MediaComponentNumber)
	if !numbered {
		return invalidServiceInformation
	}

	settings := mergeSettings(s.componentSettings(number), description)
	s.components = slices.DeleteFunc(s.components, func(c component) bool { return c.number == number })
	if isRemoved(description) {
		s.flows = slices.DeleteFunc(s.flows, func(f subComponent) bool { return f.component == number })
		return diameter.Success
	}
	s.components = append(s.components, component{number: number, settings: settings})

	if description.Has(avp.FlowStatus) {
		s.clearFlowStatuses(number)
	}
	for sub := range description.All(avp.MediaSubComponent) {
		result := s.mergeFlow(number, sub)
		if !result.IsSuccess() {
			return result
		}
	}

	if len(s.components) > maxFlows {
		return requestedServiceNotAuthorized
	}
	return diameter.Success
}

// clearFlowStatuses lets a component's new Flow-Status replace those of its flows.
func (s *Service) clearFlowStatuses(component uint32) {
	for i := range s.flows {
		if f := &s.flows[i]; f.component == component {
			f.settings = f.settings.Without(avp.FlowStatus)
		}
	}
}

func (s *Service) mergeFlow(component uint32, sub diameter.AVPs) diameter.Result {
	number, numbered := sub.Uint32(avp.FlowNumber)
	if !numbered {
		return invalidServiceInformation
	}

	i := slices.IndexFunc(s.flows, func(f subComponent) bool { return f.component == component && f.number == number })
	if i < 0 {
		i = len(s.flows)
		s.flows = append(s.flows, subComponent{component: component, number: number})
	}
	if isRemoved(sub) {
		s.flows = slices.Delete(s.flows, i, i+1)
		return diameter.Success
	}

	f := &s.flows[i]
	f.settings = mergeSettings(f.settings, sub)
	if _, valid := f.filters(); !valid || len(f.settings) > maxFlowSettings {
		return filterRestrictions
	}
	if len(s.flows) > maxFlows {
		return requestedServiceNotAuthorized
	}
	return diameter.Success
}

func (s *Service) componentSettings(number uint32) diameter.AVPs {
	for _, c := range s.components {
		if c.number == number {
			return c.settings
		}
	}
	return nil
}

func isRemoved(given diameter.AVPs) bool { return given.Uint32Or(avp.FlowStatus, 0) == statusRemoved }

func mergeSettings(old, given diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	for _, d := range settingAVPs {
		if given.Has(d) {
			b.Copy(given, d)
		} else {
			b.Copy(old, d)
		}
	}
	return b.AVPs()
}

// filters reads the flow's Flow-Descriptions. On Rx "in" is uplink, written from the UE; Gx has it the other way round.
func (f *subComponent) filters() (filters []flow.Filter, valid bool) {
	for text := range f.settings.All(avp.FlowDescription) {
		filter, err := flow.Parse(string(text))
		if err != nil || filter.Deny {
			return nil, false
		}
		filters = append(filters, filter)
	}
	return filters, true
}
