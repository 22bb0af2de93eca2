package node

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// standardProfile is that of a server of which nothing is known.
var standardProfile = new(diameter.Profile)

// Profile returns how a server differs from the specifications.
func (n *Node) Profile(diameter.Host) *diameter.Profile { return standardProfile }
