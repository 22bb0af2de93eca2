package node

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// Admit reports whether a request that can wait may leave now.
func (n *Node) Admit(diameter.Route) bool { return true }

// TimedOut notes that a request which left so long ago has had no answer.
func (n *Node) TimedOut(diameter.Route, time.Duration) {}

// Stopping reports whether the process only waits for the answers that are out.
func (n *Node) Stopping() bool { return false }
