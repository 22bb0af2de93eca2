package config

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// DRA is the Diameter routing agent.
type DRA struct {
	Mode        diameter.AgentMode `key:"mode" default:"proxy" of:"redirect proxy proxy-first-last"`
	PCRFs       []diameter.Host    `key:"pcrfs,required" reload:""`
	Binding     string             `key:"binding" default:"session" of:"session subscriber"`
	CacheTime   time.Duration      `key:"cache_time" default:"24h"`
	Audit       time.Duration      `key:"audit" default:"1h"`
	Lifetime    time.Duration      `key:"lifetime" default:"72h"`
	MaxBindings uint32             `key:"max_bindings" default:"4194304" min:"1"`
}

func (c *checker) checkDRA(d *DRA) {
	unique(c, "dra.pcrfs", d.PCRFs, func(h diameter.Host) diameter.Host { return h })
	if d.Mode != diameter.Redirects { // which only names them
		c.routable("dra.pcrfs", d.PCRFs)
	}
	c.require(d.CacheTime >= time.Second, "dra.cache_time", "write at least 1s")
	c.require(d.Lifetime > d.Audit, "dra.lifetime", "write more than dra.audit, or sessions are dropped without being asked about")
}
