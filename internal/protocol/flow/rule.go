package flow

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// maxPortRanges bounds a port list.
const maxPortRanges = 32

// ErrRestricted is in the error for a rule with an option or an inverted address. RFC 6733 has those, and Gx forbids
// them (TS 29.212, 5.4.2).
var ErrRestricted = errors.New("is not supported")

// options are the words that may follow the destination.
var options = []string{"frag", "ipoptions", "tcpoptions", "established", "setup", "tcpflags", "icmptypes"}

// Parse reads "permit out PROTOCOL from REMOTE [PORTS] to UE [PORTS]", or the same with "in" and the ends swapped. The
// filter's direction is as written.
func Parse(text string) (Filter, error) {
	words, ok := splitRule(text)
	if !ok {
		const example = "permit out 17 from 192.0.2.0/24 53 to assigned"
		return Filter{}, fmt.Errorf("%q is not a filter: write it like %q", text, example)
	}
	f, err := words.filter()
	if err != nil {
		return Filter{}, fmt.Errorf("in the filter %q, %w", text, err)
	}
	return f, nil
}

// ruleWords is an IPFilterRule in its parts. Each end has at least one word.
type ruleWords struct {
	action, direction, protocol string
	source, destination         []string
}

func splitRule(text string) (rule ruleWords, ok bool) {
	const from = 3 // the index of that word
	words := strings.Fields(strings.ReplaceAll(strings.ToLower(text), ", ", ","))
	to := slices.Index(words, "to")
	hasBothEnds := to > from+1 && to < len(words)-1
	if !hasBothEnds || words[from] != "from" {
		return rule, false
	}

	rule = ruleWords{
		action:      words[0],
		direction:   words[1],
		protocol:    words[2],
		source:      words[from+1 : to],
		destination: words[to+1:],
	}
	knownAction := rule.action == "permit" || rule.action == "deny"
	knownDirection := rule.direction == "out" || rule.direction == "in"
	return rule, knownAction && knownDirection
}

func (w ruleWords) filter() (f Filter, err error) {
	f = Filter{Deny: w.action == "deny", Directions: Downlink}
	// Some PCRFs write an uplink flow as "out" from "assigned", or as "in" to it; the UE is where that word is.
	isUplink := w.direction == "in" || w.source[0] == "assigned"
	if isUplink {
		f.Directions = Uplink
	}
	remote, ue := w.source, w.destination
	if isUplink && ue[0] != "assigned" {
		remote, ue = ue, remote
	}
	if remote[0] == "assigned" {
		return f, errors.New("only one end can be assigned")
	}

	f.Protocol, err = ParseProtocol(w.protocol)
	if err != nil {
		return f, err
	}
	f.Remote, err = parseEnd(remote)
	if err != nil {
		return f, err
	}
	f.UE, err = parseEnd(ue)
	return f, err
}

// ParseProtocol reads a protocol's number or its name. Zero, or ip, is any.
func ParseProtocol(word string) (uint8, error) {
	switch word {
	case "ip":
		return 0, nil
	case "icmp":
		return ICMP, nil
	case "tcp":
		return TCP, nil
	case "udp":
		return UDP, nil
	}

	number, err := strconv.ParseUint(word, 10, 8)
	if err != nil {
		return 0, fmt.Errorf("%q is not a protocol number", word)
	}
	return uint8(number), nil
}

// parseEnd reads a network, and ports if they follow.
func parseEnd(words []string) (end End, err error) {
	if strings.HasPrefix(words[0], "!") {
		return end, fmt.Errorf("the invert modifier %w", ErrRestricted)
	}
	for _, word := range words {
		if slices.Contains(options, word) {
			return end, fmt.Errorf("the option %q %w", word, ErrRestricted)
		}
	}
	if len(words) > 2 {
		return end, fmt.Errorf("%q follows the ports", words[2])
	}

	end.Network, err = parseNetwork(words[0])
	if err != nil || len(words) == 1 {
		return end, err
	}
	end.Ports, err = parsePorts(words[1])
	return end, err
}

func parseNetwork(word string) (netip.Prefix, error) {
	if word == "any" || word == "assigned" {
		return netip.Prefix{}, nil
	}
	if address, err := netip.ParseAddr(word); err == nil {
		return netip.PrefixFrom(address, address.BitLen()), nil
	}
	if network, err := netip.ParsePrefix(word); err == nil {
		return network.Masked(), nil
	}
	return netip.Prefix{}, fmt.Errorf("%q is not an address, a prefix, any or assigned", word)
}

func parsePorts(word string) ([]Ports, error) {
	var list []Ports
	for item := range strings.SplitSeq(word, ",") {
		ports, ok := parsePortRange(item)
		if !ok || len(list) == maxPortRanges {
			return nil, fmt.Errorf("%q is not a list of up to %d ports and ranges", word, maxPortRanges)
		}
		list = append(list, ports)
	}
	return list, nil
}

func parsePortRange(text string) (Ports, bool) {
	low, high, isRange := strings.Cut(text, "-")
	if !isRange {
		high = low
	}
	first, firstErr := strconv.ParseUint(low, 10, 16)
	last, lastErr := strconv.ParseUint(high, 10, 16)
	if firstErr != nil || lastErr != nil || first > last {
		return Ports{}, false
	}
	return Ports{First: uint16(first), Last: uint16(last)}, true
}

// UnmarshalText reads a filter from the configuration, where "out" holds in both directions.
func (f *Filter) UnmarshalText(text []byte) (err error) {
	*f, err = Parse(string(text))
	if err != nil {
		return err
	}
	if f.Deny {
		return fmt.Errorf("%q denies: write permit, and close the rule's gate instead", text)
	}
	if f.Directions == Downlink {
		f.Directions = Both
	}
	return nil
}

// String writes the filter from the remote end to the UE, as Gx wants it for either direction.
func (f Filter) String() string {
	return f.format("out", f.Remote.format("any"), f.UE.format("assigned"))
}

// ConfigString is the filter as a configuration has it, with a remark for what that cannot say.
func (f Filter) ConfigString() string {
	var text string
	switch f.Directions {
	case Uplink:
		text = f.format("in", f.UE.format("assigned"), f.Remote.format("any"))
	case Downlink:
		text = f.String() + " (downlink only)"
	default:
		text = f.String()
	}
	if f.TOSMask != 0 {
		text += fmt.Sprintf(" (TOS %#02x/%#02x)", f.TOS, f.TOSMask)
	}
	return text
}

func (f Filter) format(direction, source, destination string) string {
	action := "permit"
	if f.Deny {
		action = "deny"
	}
	protocol := "ip"
	if f.Protocol != 0 {
		protocol = strconv.Itoa(int(f.Protocol))
	}
	return action + " " + direction + " " + protocol + " from " + source + " to " + destination
}

// format writes an end, with a wildcard if it has no network.
func (e End) format(wildcard string) string {
	text := wildcard
	if e.Network.IsValid() {
		text = e.Network.String()
	}

	separator := " "
	for _, ports := range e.Ports {
		text += separator + strconv.Itoa(int(ports.First))
		if ports.Last != ports.First {
			text += "-" + strconv.Itoa(int(ports.Last))
		}
		separator = ","
	}
	return text
}
