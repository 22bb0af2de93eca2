package gy

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// usageStored is the Error-Message by which the proxy OCS says that the result is home's word on further service, and
// not its own on the usage. RFC 8506 has no result code for that, and other clients ignore the AVP.
const usageStored = "the usage in this request is stored, and will be billed or recorded"

// AppendUsageStored adds to an answer that, whatever its results, the sender accounts for the request's usage.
func AppendUsageStored(b *diameter.Builder) { b.Text(avp.ErrorMessage, usageStored) }

// SaysUsageStored reports whether an answer has what AppendUsageStored adds.
func SaysUsageStored(answer diameter.AVPs) bool {
	return string(answer.Find(avp.ErrorMessage)) == usageStored
}
