package scenario

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/dictionary"
)

// Diameter adds a Diameter message, and reports whether it arrives. It fits simnet.Net.Watch.
// A host is called by its first label.
func (s *Script) Diameter(from, to diameter.Host, m diameter.Message) (arrives bool) {
	sender, receiver := firstLabel(from), firstLabel(to)
	name := messageName(m)
	if s.hides(sender, receiver, name) {
		return s.Message(sender, receiver, name)
	}

	if !slices.Contains(s.sessions, m.SessionID()) {
		s.sessions = append(s.sessions, m.SessionID())
	}
	details := summarize(m)
	if len(s.shown) > 0 {
		details = append(details, s.shownAVPs(m, dictionary.Default().Decode(m).AVPs)...)
	}
	return s.Message(sender, receiver, name, details...)
}

func firstLabel(host diameter.Host) string {
	label, _, _ := strings.Cut(string(host), ".")
	return label
}

var (
	commandNames = map[diameter.Command]string{
		diameter.CreditControl:      "CC",
		diameter.ReAuth:             "RA",
		diameter.AbortSession:       "AS",
		diameter.Accounting:         "AC",
		diameter.Authorization:      "AA",
		diameter.SessionTermination: "ST",
	}
	requestTypes = map[uint32]string{1: "-I", 2: "-U", 3: "-T", 4: "-E"}
	recordTypes  = map[uint32]string{2: "-Start", 3: "-Interim", 4: "-Stop"}
)

// messageName returns a name such as "Gy CCR-I".
func messageName(m diameter.Message) string {
	header := m.Header()
	direction := "A"
	if header.Flags&diameter.IsRequest != 0 {
		direction = "R"
	}
	kind := requestTypes[m.AVPs().Uint32Or(avp.CCRequestType, 0)]
	kind += recordTypes[m.AVPs().Uint32Or(avp.AccountingRecordType, 0)]
	return header.Application.Name() + " " + commandNames[header.Command] + direction + kind
}

// summarize returns what a reader of a call flow needs of most messages.
func summarize(m diameter.Message) (words []string) {
	avps := m.AVPs()
	if number, given := avps.Uint32(avp.CCRequestNumber); given {
		words = append(words, fmt.Sprint("#", number))
	}
	if m.Header().Flags&diameter.IsRetransmitted != 0 {
		words = append(words, "again")
	}
	return append(words, summarizeAVPs(avps)...)
}

func summarizeAVPs(avps diameter.AVPs) (words []string) {
	if result := avps.Result(diameter.Success); result != diameter.Success {
		words = append(words, fmt.Sprint("result ", result))
	}
	for one := range avps.Each {
		switch avp.Lookup(one.Key) {
		case avp.RedirectHost:
			words = append(words, "redirect to "+firstLabel(diameter.NormalHost(string(one.Data))))
		case avp.MSCC:
			words = append(words, bracket(summarizeCredit(one.Data)...))
		case avp.ChargingRuleInstall, avp.QoSRuleInstall:
			words = append(words, bracket("install", ruleNames(one.Data)))
		case avp.ChargingRuleRemove, avp.QoSRuleRemove:
			words = append(words, bracket("remove", ruleNames(one.Data)))
		case avp.ChargingRuleReport, avp.QoSRuleReport:
			words = append(words, bracket(summarizeRuleReport(one.Data)...))
		case avp.SubsessionEnforcementInfo, avp.SubsessionDecisionInfo:
			words = append(words, bracket(summarizeSubsession(one.Data)...))
		}
	}
	return words
}

func bracket(words ...string) string { return "[" + strings.Join(words, " ") + "]" }

// summarizeCredit reads a Multiple-Services-Credit-Control.
func summarizeCredit(mscc diameter.AVPs) []string {
	words := []string{fmt.Sprint("group ", mscc.Uint32Or(avp.RatingGroup, 0))}
	for used := range mscc.All(avp.UsedServiceUnit) {
		words = append(words, "used "+units(used))
	}
	if mscc.Has(avp.RequestedServiceUnit) {
		words = append(words, strings.TrimSpace("asks "+units(mscc.Find(avp.RequestedServiceUnit))))
	}
	if mscc.Has(avp.GrantedServiceUnit) {
		words = append(words, "granted "+units(mscc.Find(avp.GrantedServiceUnit)))
	}
	if mscc.Has(avp.FinalUnitIndication) {
		words = append(words, "final")
	}
	return append(words, summarizeAVPs(mscc)...)
}

// units returns octets as a bare number, and time in seconds.
func units(group diameter.AVPs) string {
	var words []string
	if octets, given := group.Octets(avp.CCTotalOctets); given {
		words = append(words, fmt.Sprint(uint64(octets)))
	}
	if seconds, given := group.Uint32(avp.CCTime); given {
		words = append(words, fmt.Sprint(seconds, "s"))
	}
	return strings.Join(words, " ")
}

// ruleNames lists the rules that a group names or defines.
func ruleNames(group diameter.AVPs) string {
	var names []string
	for one := range group.Each {
		switch avp.Lookup(one.Key) {
		case avp.ChargingRuleName, avp.ChargingRuleBaseName, avp.QoSRuleName:
			names = append(names, string(one.Data))
		case avp.ChargingRuleDefinition, avp.QoSRuleDefinition:
			names = append(names, ruleNames(one.Data))
		}
	}
	return strings.Join(names, ",")
}

// ruleStatuses are the values of PCC-Rule-Status (TS 29.212, 5.3.19).
var ruleStatuses = map[uint32]string{0: "ACTIVE", 1: "INACTIVE", 2: "TEMPORARILY_INACTIVE"}

func summarizeRuleReport(report diameter.AVPs) []string {
	words := []string{ruleNames(report.Without(avp.ChargingRuleDefinition))}
	if status, given := report.Uint32(avp.PCCRuleStatus); given {
		words = append(words, ruleStatuses[status])
	}
	if failure, given := report.Uint32(avp.RuleFailureCode); given {
		words = append(words, fmt.Sprint("failure ", failure))
	}
	if report.Has(avp.ChargingRuleDefinition) {
		words = append(words, "with its definition")
	}
	return words
}

// subsessionOperations are the values of Subsession-Operation (TS 29.215).
var subsessionOperations = map[uint32]string{0: "terminate", 1: "establish", 2: "modify"}

func summarizeSubsession(info diameter.AVPs) []string {
	words := []string{fmt.Sprint("subsession ", info.Uint32Or(avp.SubsessionID, 0))}
	if operation, given := info.Uint32(avp.SubsessionOperation); given {
		words = append(words, subsessionOperations[operation])
	}
	return append(words, summarizeAVPs(info)...)
}

// shownAVPs returns the AVPs that the scenario has asked to see. Session-Ids are numbered as they first appeared.
func (s *Script) shownAVPs(m diameter.Message, avps []dictionary.AVP) (words []string) {
	for _, one := range avps {
		switch {
		case !slices.Contains(s.shown, one.Name):
			words = append(words, s.shownAVPs(m, one.AVPs)...)
		case one.Name == avp.SessionID.Name:
			words = append(words, fmt.Sprint("session ", 1+slices.Index(s.sessions, m.SessionID())))
		default:
			words = append(words, formatAVP(one))
		}
	}
	return words
}

func formatAVP(one dictionary.AVP) string {
	if len(one.AVPs) == 0 {
		return one.Name + "=" + one.Value
	}
	var members []string
	for _, member := range one.AVPs {
		members = append(members, formatAVP(member))
	}
	return one.Name + "={" + strings.Join(members, " ") + "}"
}
