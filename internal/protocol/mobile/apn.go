package mobile

import (
	"fmt"
	"regexp"
	"strings"
)

// APN is an access point's network identifier, in lower case (TS 23.003, 9.1).
type APN string

const maxAPNLength = 100

var (
	operatorIdentifier = regexp.MustCompile(`^\.mnc\d{2,3}\.mcc\d{3}\.(gprs|3gppnetwork\.org)$`)
	networkIdentifier  = regexp.MustCompile(`^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$`)
)

// NormalAPN returns the one form of an APN's spellings: it lowers the case and drops an operator identifier such as
// .mnc001.mcc001.gprs.
func NormalAPN(name string) APN {
	name = strings.ToLower(name)
	at := strings.LastIndex(name, ".mnc")
	if at > 0 && operatorIdentifier.MatchString(name[at:]) {
		name = strings.TrimSuffix(name[:at], ".apn.epc")
	}
	return APN(name)
}

// UnmarshalText reads an APN in any spelling.
func (a *APN) UnmarshalText(text []byte) error {
	*a = NormalAPN(string(text))
	if len(*a) > maxAPNLength || !networkIdentifier.MatchString(string(*a)) {
		return fmt.Errorf("%q is not an APN: use letters, digits, hyphens and dots", text)
	}
	return nil
}
