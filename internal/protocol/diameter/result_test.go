package diameter

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func TestAnExperimentalResultKeepsItsClassAndEqualsNoOtherVendors(t *testing.T) {
	const other = 32473
	experimental := func(vendor uint32, code Result) Result {
		b := new(Builder)
		b.Group(avp.ExperimentalResult, func() {
			b.Uint32(avp.VendorID, vendor).Uint32(avp.ExperimentalResultCode, uint32(code))
		})
		return b.AVPs().Result(Success)
	}

	for _, code := range []Result{Success, UnableToDeliver, CreditControlNotApplicable, UnknownSession, UserUnknown} {
		for _, vendor := range []uint32{0, other, avp.TGPP} {
			result := experimental(vendor, code)
			equal(t, "is the base code", result == code, false)
			equal(t, "code", result.Code(), uint32(code))
			equal(t, "success", result.IsSuccess(), code.IsSuccess())
			equal(t, "protocol error", result.IsProtocolError(), code.IsProtocolError())
			equal(t, "transient", result.IsTransientFailure(), code.IsTransientFailure())
		}
	}
	equal(t, "the 3GPP's 4144", experimental(avp.TGPP, 4144), PendingTransaction)
	equal(t, "another's 4144 is that", experimental(other, 4144) == PendingTransaction, false)
	equal(t, "name", experimental(other, 4011).Name(), "4011 experimental")
	equal(t, "passed on", experimental(other, 4011).Body().Result(0), UnableToComply)
	equal(t, "a code of no class", new(Builder).Uint32(avp.ResultCode, 102001).AVPs().Result(0), UnableToComply)
}
