package cluster

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// CheckPools refuses pools that overlap those of another group, and returns the revision at which none did.
func (c *Client) CheckPools(ctx context.Context, group string, pools []netip.Prefix) (int64, error) {
	prefix := c.key("pools", "")
	claims, err := c.get(ctx, prefix, clientv3.WithPrefix())
	if err != nil {
		return 0, err
	}

	for _, claim := range claims.Kvs {
		owner := string(claim.Key[len(prefix):])
		if owner == group {
			continue
		}
		for text := range strings.FieldsSeq(string(claim.Value)) {
			theirs, _ := netip.ParsePrefix(text) // one that is malformed overlaps nothing
			if i := slices.IndexFunc(pools, theirs.Overlaps); i >= 0 {
				return 0, fmt.Errorf("the pool %s overlaps %s of the gateway %s: choose another, or drain that gateway",
					pools[i], theirs, owner)
			}
		}
	}
	return claims.Header.Revision, nil
}

// ClaimPools makes these the pools of a group, unless they overlap another's. An empty list gives them all up.
func (c *Client) ClaimPools(ctx context.Context, group string, pools []netip.Prefix) error {
	claim := clientv3.OpDelete(c.key("pools", group))
	if len(pools) > 0 {
		claim = clientv3.OpPut(c.key("pools", group), joinPrefixes(pools))
	}

	// The check is made again if any group has made a claim since.
	for {
		revision, err := c.CheckPools(ctx, group, pools)
		if err != nil {
			return err
		}
		noneNewer := clientv3.Compare(clientv3.ModRevision(c.key("pools", "")), "<", revision+1).WithPrefix()
		response, err := c.transact(ctx, transaction{conditions: []clientv3.Cmp{noneNewer}, then: []clientv3.Op{claim}})
		if err != nil || response.Succeeded {
			return err
		}
	}
}

// joinPrefixes returns the stored form of a claim.
func joinPrefixes(pools []netip.Prefix) string {
	texts := make([]string, len(pools))
	for i, pool := range pools {
		texts[i] = pool.String()
	}
	return strings.Join(texts, " ")
}
