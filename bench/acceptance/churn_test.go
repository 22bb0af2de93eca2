//go:build !noroot

package acceptance

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/bench"
)

func TestAChurnThroughTheAgentLeavesNoBinding(t *testing.T) {
	t.Parallel()
	costs, err := bench.Relay(t.Context(), product, 2000)
	if err != nil || len(costs) != 2 || costs[0].Bindings != 0 || costs[0].Pairs != 6000 || costs[1].Microseconds == 0 {
		t.Fatalf("%+v, %v", costs, err)
	}
}
