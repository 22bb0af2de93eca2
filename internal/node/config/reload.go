package config

import (
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"
)

// Holder gives a role the configuration that is in force, which a reload replaces at one instant.
type Holder struct{ current atomic.Pointer[Config] }

// Config returns it.
func (h *Holder) Config() *Config { return h.current.Load() }

// SetConfig replaces it.
func (h *Holder) SetConfig(c *Config) { h.current.Store(c) }

// Reloaded returns this configuration with what can change at run time taken from another: the fields with
// a reload tag. It also returns the keys that differ, and stay as they are until a restart.
func (c *Config) Reloaded(next *Config) (merged *Config, waiting []string, err error) {
	merged = new(*c)
	waiting = merge(reflect.ValueOf(merged).Elem(), reflect.ValueOf(next).Elem(), "")
	if !slices.Equal(c.Roles(), next.Roles()) {
		return nil, nil, fmt.Errorf("the roles would change from %s to %s, which takes a restart", c.Roles(), next.Roles())
	}
	for _, peer := range merged.Diameter.Peers {
		if d := &merged.Diameter; peer.TLS && d.TLS == nil || peer.Address == "" && d.Listen+d.ListenTLS+d.ListenSCTP == "" {
			return nil, nil, fmt.Errorf("the peer %s needs diameter.tls or a port that is not open yet, which takes a restart", peer.Host)
		}
	}
	if c.Gateway != nil {
		err = merged.Gateway.keepRetired(c.Gateway)
	}
	return merged, waiting, err
}

func merge(section, next reflect.Value, path string) (waiting []string) {
	for i, key := range keysOf(section.Type()) {
		field, wanted, at := section.Field(i), next.Field(i), join(path, key)
		switch _, reloads := section.Type().Field(i).Tag.Lookup("reload"); {
		case reloads:
			field.Set(wanted)
		case field.Kind() == reflect.Pointer && !field.IsNil() && !wanted.IsNil() && !isScalar(field.Elem()):
			own := reflect.New(field.Type().Elem())
			own.Elem().Set(field.Elem())
			field.Set(own)
			waiting = append(waiting, merge(own.Elem(), wanted.Elem(), at)...)
		case field.Kind() == reflect.Struct && !isScalar(field):
			waiting = append(waiting, merge(field, wanted, at)...)
		case !reflect.DeepEqual(field.Interface(), wanted.Interface()):
			waiting = append(waiting, at)
		}
	}
	return waiting
}

// keepRetired keeps the APNs and pools that have been removed, for the sessions that they have. They take no new ones.
func (g *Gateway) keepRetired(old *Gateway) error {
	g.APNs = slices.Clone(g.APNs)
	wanted := g.Pools()
	for _, was := range old.APNs {
		now := g.APN(was.Name)
		if now == nil {
			g.APNs = append(g.APNs, was)
			now = &g.APNs[len(g.APNs)-1]
			now.Retired, now.Pools, now.StaticPools = true, nil, nil
		}
		now.RetiredPools = nil
		for _, pool := range slices.Concat(was.Pools, was.StaticPools, was.RetiredPools) {
			if slices.Contains(now.Pools, pool) || slices.Contains(now.StaticPools, pool) {
				continue
			} else if i := slices.IndexFunc(wanted, pool.Overlaps); i >= 0 {
				return fmt.Errorf("the pool %s overlaps %s, which APN %s has until a restart: add a pool beside it instead", wanted[i], pool, was.Name)
			}
			now.RetiredPools = append(now.RetiredPools, pool)
		}
	}
	return nil
}
