import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";

export const MESSAGE = { model: "m", max_tokens: 9, messages: [{ role: "user", content: "Hi" }] };

const options = (baseURL, fetch) => ({ baseURL, fetch, apiKey: "key", maxRetries: 0 });

export const openaiAt = (url, fetch) => new OpenAI(options(url, fetch));
export const anthropicAt = (url, fetch) => new Anthropic(options(url, fetch));
