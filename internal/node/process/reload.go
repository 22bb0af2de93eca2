package process

import (
	"context"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

// reread returns the configuration as it now is, or as it was if the file has become bad.
func (p *process) reread() *config.Config {
	c, err := config.Load(p.Config().Path)
	if err != nil {
		p.log.Error("the configuration is left as it was", "error", err)
		return p.Config()
	}
	return c
}

func (p *process) reload(ctx context.Context) {
	waiting, err := p.tryReload(ctx)
	if p.rejected.Store(err != nil); err != nil {
		p.log.Error("the configuration is left as it was", "error", err)
		return
	}
	if len(waiting) > 0 {
		p.log.Warn("some keys change only at a restart", "keys", strings.Join(waiting, ", "))
	}
	p.log.Info("configuration reloaded")
}

// tryReload does all that can fail before any role sees the new configuration.
func (p *process) tryReload(ctx context.Context) (waiting []string, err error) {
	c, err := config.Load(p.Config().Path)
	if err != nil {
		return nil, err
	}
	if c, waiting, err = p.Config().Reloaded(c); err != nil {
		return nil, err
	}
	if err := p.journal.Intern(c.Names()...); err != nil {
		return nil, err
	}
	if gateway := p.roles.Gateway; gateway != nil {
		apply, err := gateway.Prepare(c)
		if err == nil {
			err = p.claimPools(ctx, c.Gateway.Pools())
		}
		if err == nil {
			err = apply()
		}
		if err != nil {
			return nil, err
		}
	}
	p.node.SetPeers(peersOf(&c.Diameter))
	for _, take := range p.reloaders {
		take(c)
	}
	p.SetConfig(c)
	return waiting, nil
}
