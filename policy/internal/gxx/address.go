package gxx

import (
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// dnsFamily is address family 16, a DNS name. To use it in AN-GW-Address is an extension.
const dnsFamily = "\x00\x10"

// AppendAddress appends AN-GW-Address for an IP address or a host name. It appends nothing for an empty name.
func AppendAddress(b *diameter.Builder, name string) *diameter.Builder {
	if name == "" {
		return b
	}
	if address, err := netip.ParseAddr(name); err == nil {
		return b.Address(avp.ANGWAddress, address)
	}
	return b.Text(avp.ANGWAddress, dnsFamily+name)
}

// ReadAddress is the inverse of AppendAddress.
func ReadAddress(avps diameter.AVPs) string {
	if name, isName := strings.CutPrefix(avps.Text(avp.ANGWAddress), dnsFamily); isName {
		return name
	}
	if address := avps.Address(avp.ANGWAddress); address.IsValid() {
		return address.String()
	}
	return ""
}
