package process

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/service"
	"github.com/tollgate-pgw/tollgate/internal/state/cluster"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/pgw"
)

var errOtherActive = errors.New("another process of this group is active: stop it first, or run this on its host")

// awaitTurn returns once this process is the active one. Meanwhile it is a standby.
func (p *process) awaitTurn(ctx context.Context) (err error) {
	if p.member == nil {
		return nil
	}
	p.background(p.member.Upkeep)
	if _, err := p.member.CheckPools(ctx, string(p.Config().Node.Host), p.pools()); err != nil {
		return err
	}
	if p.addresses, err = service.New(p.Config().Store, p.log); err != nil {
		return err
	}
	if won, err := p.member.Contend(ctx); !won && !p.mayStandBy {
		return cmp.Or(err, errOtherActive)
	} else if !won {
		if err := p.standBy(ctx); err != nil {
			return err
		}
	}
	p.log.Info("this process is now the active one")
	context.AfterFunc(ctx, p.member.Leave)
	if err := p.addresses.Take(p.Config().Store.Lease); err != nil {
		return err
	}
	p.member.Observe(p.addresses.HoldUntil)
	return p.claimPools(ctx, p.pools())
}

func (p *process) pools() []netip.Prefix {
	if p.Config().Gateway == nil {
		return nil
	}
	return p.Config().Gateway.Pools()
}

func (p *process) claimPools(ctx context.Context, pools []netip.Prefix) error {
	if p.member == nil || p.Config().Gateway == nil {
		return nil
	}
	return p.member.ClaimPools(ctx, string(p.Config().Node.Host), pools)
}

func (p *process) standBy(ctx context.Context) error {
	p.addresses.Release()
	p.addresses.StandBy()
	ctx, stop := context.WithCancelCause(ctx)
	var listener sync.WaitGroup
	defer listener.Wait()
	defer stop(nil)
	listener.Go(func() {
		select {
		case <-p.hangUps: // a standby serves nobody, so it can simply start again
			stop(fmt.Errorf("%w with the configuration read anew", errStandAgain))
		case <-ctx.Done():
		}
	})
	follower, err := p.follower()
	if err == nil {
		p.become(standby)
		p.log.Info("standing by", "host", p.Config().Node.Host)
		err = p.member.Follow(ctx, follower)
	}
	if errors.Is(err, context.Canceled) {
		return context.Cause(ctx)
	}
	return err
}

// follower returns what keeps this process's roles warm. All but the gateway are restored from the mirror at a takeover.
func (p *process) follower() (f cluster.Follower, err error) {
	follow := func(store.Write) error { return nil }
	f = cluster.Follower{Ready: true, Changed: func(write store.Write) error {
		if store.IsStringTable(write.Key) {
			return p.journal.Intern()
		}
		return follow(write)
	}}
	if p.Config().Gateway == nil {
		return f, nil
	}
	switch gateway, err := pgw.NewStandby(p.Config(), p.journal, p.node, p.log); {
	case errors.Is(err, pgw.ErrNoIdentity):
		f.Ready, follow = false, func(write store.Write) error {
			if pgw.IsIdentity(write) {
				return pgw.ErrRearranged
			}
			return nil
		}
	case err != nil:
		return f, err
	default:
		p.adoptGateway(gateway)
		f.Diverted, follow = store.GatewaySessions, gateway.Follow
	}
	return f, nil
}

func (p *process) term() (term pgw.Term) {
	if p.member != nil {
		term.Previous, term.Own = p.member.Terms()
	}
	return term
}

func (p *process) sharedBindings() *cluster.Shared {
	if p.member == nil {
		return nil
	}
	return p.member.Shared(string(p.Config().Node.Realm))
}

// Switchover has a group's active process hand over, and returns the name of the one that has taken over.
func Switchover(ctx context.Context, c *config.Config) (successor string, err error) {
	if c.Store == nil {
		return "", errors.New("the configuration has no store section, and so no standby")
	}
	p := newProcess(c)
	defer func() { err = errors.Join(err, p.close()) }()
	if err := p.join(ctx, ""); err != nil {
		return "", err
	}
	return p.member.Switchover(ctx, time.Minute)
}
