package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// Client calls a process's API.
type Client struct {
	HTTP  *http.Client
	URL   string // up to the prefix
	Token string
}

// Open makes a request, and returns the body of a successful answer.
func (c *Client) Open(ctx context.Context, method, path string, query url.Values, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+Prefix+path+"?"+query.Encode(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if request.Header.Set("Content-Type", "application/json"); c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return nil, fmt.Errorf("cannot reach Tollgate at %s: is it running? Name it with --config or --admin (%w)", c.URL, errors.Unwrap(err))
	} else if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	var problem struct {
		Detail string
		Errors []struct{ Location, Message string }
	}
	_ = json.NewDecoder(io.LimitReader(response.Body, 1<<16)).Decode(&problem) // else the status has to do
	for _, fault := range problem.Errors {
		problem.Detail += fmt.Sprintf("; %s: %s", fault.Location, fault.Message)
	}
	return nil, errors.New(cmp.Or(problem.Detail, response.Status))
}

const patience = 30 * time.Second

// Call makes a request, and decodes its answer.
func Call[Result any](ctx context.Context, c *Client, method, path string, query url.Values, body []byte) (result Result, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	answer, err := c.Open(ctx, method, path, query, body)
	if err != nil {
		return result, err
	}
	defer answer.Close()
	err = json.NewDecoder(answer).Decode(&result)
	return result, err
}

// Get is Call for a request that only reads.
func Get[Result any](ctx context.Context, c *Client, path string, query url.Values) (Result, error) {
	return Call[Result](ctx, c, http.MethodGet, path, query, nil)
}

// List follows a list's pages up to a number of items, or with zero to its end. It reports whether there are more.
func List[Item any](ctx context.Context, c *Client, path, search string, most int) (items []Item, more bool, err error) {
	const pageSize = 1000
	items = []Item{}
	for after := ""; ; {
		limit := pageSize
		if most > 0 {
			limit = min(limit, most-len(items))
		}
		page, err := Get[Page[Item]](ctx, c, path, url.Values{"q": {search}, "after": {after}, "limit": {strconv.Itoa(limit)}})
		if items, after = append(items, page.Items...), page.Next; err != nil || after == "" || most > 0 && len(items) >= most {
			return items, after != "", err
		}
	}
}
