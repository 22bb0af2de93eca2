package cluster

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// CheckPools refuses pools that overlap those of another group, and returns the revision at which that was so.
func (c *Client) CheckPools(ctx context.Context, group string, pools []netip.Prefix) (int64, error) {
	all := c.key("pools", "")
	response, err := c.get(ctx, all, clientv3.WithPrefix())
	if err != nil {
		return 0, err
	}
	for _, record := range response.Kvs {
		for text := range strings.FieldsSeq(string(record.Value)) {
			theirs, _ := netip.ParsePrefix(text)
			if owner, i := string(record.Key[len(all):]), slices.IndexFunc(pools, theirs.Overlaps); i >= 0 && owner != group {
				return 0, fmt.Errorf("the pool %s overlaps %s of the gateway %s: choose another, or drain that gateway", pools[i], theirs, owner)
			}
		}
	}
	return response.Header.Revision, nil
}

// ClaimPools makes these the pools of a group, unless they overlap another's. None gives them all up.
func (c *Client) ClaimPools(ctx context.Context, group string, pools []netip.Prefix) error {
	claim := clientv3.OpDelete(c.key("pools", group))
	if len(pools) > 0 {
		claim = clientv3.OpPut(c.key("pools", group), strings.Trim(fmt.Sprint(pools), "[]"))
	}
	for {
		revision, err := c.CheckPools(ctx, group, pools)
		if err != nil {
			return err
		}
		noneNewer := clientv3.Compare(clientv3.ModRevision(c.key("pools", "")), "<", revision+1).WithPrefix()
		if response, err := c.transact(ctx, []clientv3.Cmp{noneNewer}, []clientv3.Op{claim}); err != nil || response.Succeeded {
			return err
		}
	}
}
