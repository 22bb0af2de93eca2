package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Parameter is an AVP that a credit-control request may carry about the subscriber.
type Parameter struct{ *avp.Definition }

var (
	// billingAVPs say who is charged for what. By default, a partner's OCS gets only these.
	billingAVPs = []*avp.Definition{
		avp.ChargingID, avp.PDPType, avp.PDPAddress, avp.QoSInformation,
		avp.IMSIMCCMNC, avp.GGSNMCCMNC, avp.SGSNMCCMNC,
		avp.NSAPI, avp.CalledStationID, avp.SelectionMode, avp.ChargingCharacteristics, avp.MSTimeZone, avp.TGPPRATType,
	}
	// sensitiveAVPs give away the visited network's cells, nodes or UEs.
	sensitiveAVPs = []*avp.Definition{
		avp.UserLocationInfo, avp.SGSNAddress, avp.GGSNAddress, avp.ServingNodeType, avp.UserEquipmentInfo,
	}

	allParameters = parameters(slices.Concat(billingAVPs, sensitiveAVPs)...)
)

func parameters(definitions ...*avp.Definition) []Parameter {
	var list []Parameter
	for _, definition := range definitions {
		list = append(list, Parameter{Definition: definition})
	}
	return list
}

// HasAllParameters reports whether a list is the default one of a local OCS, which leaves nothing out.
func HasAllParameters(list []Parameter) bool { return slices.Equal(list, allParameters) }

// UnmarshalText reads an AVP's name, in any letter case.
func (p *Parameter) UnmarshalText(text []byte) error {
	var names []string
	for _, known := range allParameters {
		if strings.EqualFold(known.Name, string(text)) {
			*p = known
			return nil
		}
		names = append(names, known.Name)
	}
	return fmt.Errorf("%q is not a charging parameter: choose from %s", text, strings.Join(names, ", "))
}
