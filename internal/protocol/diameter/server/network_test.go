package server

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

func (h *harness) Profile(diameter.Host) *diameter.Profile { return new(diameter.Profile) }

func (h *harness) Admit(diameter.Route) bool { return true }

func (h *harness) Stopping() bool { return false }
